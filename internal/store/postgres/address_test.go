package postgres

import (
	"strings"
	"testing"
	"time"
)

func TestAddressesAreReadAsLibpqReadsThem(t *testing.T) {
	plain := Address{Host: "db", Port: 5432, user: "ann", sslMode: "prefer", connectTimeout: defaultConnectTimeout}
	with := func(change func(*Address)) Address {
		a := plain
		change(&a)
		return a
	}
	for text, want := range map[string]Address{
		"postgres://ann@db":                                         plain,
		" postgresql://ann@db:5432/?\n":                             plain,
		"host=db user=ann":                                          plain,
		"host = 'db'\tuser=ann keepalives_idle=5":                   plain,
		"postgres://?host=db&user=ann":                              plain,
		"postgres://ann:p%40ss+w%2F@db":                             with(func(a *Address) { a.password = "p@ss+w/" }),
		`host=db user=ann password='it\'s \\ a b'`:                  with(func(a *Address) { a.password = `it's \ a b` }),
		"postgres://ann@[::1]:6/shop":                               with(func(a *Address) { a.Host, a.Port, a.Database = "::1", 6, "shop" }),
		"postgres://ann@db?options=-c%20a=b+c":                      with(func(a *Address) { a.options = "-c a=b+c" }),
		"postgres://ann@db?connect_timeout=3":                       with(func(a *Address) { a.connectTimeout = 3 * time.Second }),
		"postgres://ann@db?sslrootcert=system":                      with(func(a *Address) { a.sslMode = "verify-full" }),
		"postgres://ann@db?sslmode=require&channel_binding=require": with(func(a *Address) { a.sslMode, a.channelBinding = "require", "require" }),
	} {
		if got, err := ParseAddress(text); got != want || err != nil {
			t.Errorf("%q: got %+v (%v), want %+v", text, got, err, want)
		}
	}
}

func TestAnAddressNamesOneHostAndNoFile(t *testing.T) {
	const url = "postgres://ann:s3cret@db/shop?"
	for text, want := range map[string]string{
		"hello":                                   "neither",
		"localhost:10000":                         "neither",
		"host=db user=ann password='s3cret":       "neither",
		"postgres://ann:s3cret#@db":               "percent-encoded",
		"user=ann password=s3cret":                "one host",
		"host=/run/postgresql user=ann":           "one host",
		"host=@abstract user=ann":                 "one host",
		"host=db,other user=ann":                  "one host",
		"host=db host=other user=ann":             "one host",
		"postgres://ann@db,other/shop":            "one host",
		"postgres://ann@db:5432,other:5432/shop":  "one host",
		"postgres:///shop?host=/tmp&user=ann":     "one host",
		"postgres://ann@%2Frun%2Fpostgresql/shop": "one host",
		url + "host=other":                        "one host",
		url + "hostaddr=10.0.0.1":                 "not supported",
		url + "replication=true":                  "not supported",
		url + "passfile=/root/.pgpass":            "a file",
		url + "service=prod":                      "a file",
		url + "sslrootcert=/etc/shadow":           "a file",
		url + "sslkey=key":                        "a file",
		url + "port=1,2":                          "port",
		url + "sslmode=s3cret":                    "sslmode is none of",
		url + "sslnegotiation=direct":             "needs sslmode",
		url + "options=a%00replication%00true":    "NUL",
		"postgres://db/shop":                      "no user",
		url + strings.Repeat("&", MaxAddress):     "longer",
	} {
		if _, err := ParseAddress(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%.100q: got %v, want an error with %q and without the password", text, err, want)
		}
	}
	if _, err := ParseAddress(url + strings.Repeat("&", MaxAddress-len(url))); err != nil {
		t.Errorf("the longest address: %v", err)
	}
}
