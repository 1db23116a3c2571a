CREATE TABLE products (name text PRIMARY KEY, cents integer NOT NULL, stock integer NOT NULL CHECK (stock >= 0));
CREATE TABLE orders (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  customer text NOT NULL,
  product text NOT NULL REFERENCES products,
  quantity integer NOT NULL CHECK (quantity > 0)
);
-- The tick is no key, so that one which ran twice would show.
CREATE TABLE reports (tick timestamptz NOT NULL, orders integer NOT NULL, cents integer NOT NULL);

INSERT INTO products VALUES ('tea', 450, 100), ('kettle', 3900, 5);
