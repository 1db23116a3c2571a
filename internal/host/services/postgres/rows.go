package postgres

import (
	"fmt"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/store/postgres"
	"github.com/runner/runner/internal/wasm/wit"
)

// A receiver keeps a statement's rows in the form of some version of the interface.
type receiver interface {
	postgres.Receiver
	// chargeTo comes before the first row, and keepColumns after the last.
	chargeTo(*exchange.Charge)
	keepColumns([]postgres.Column) error
}

// A dialect is what differs between the versions of the interface.
type dialect[Type any, Value, Error wasi.Variant] struct {
	// kinds has the names of the kinds of value that it has.
	kinds map[string]bool
	// typeOf is given [otherType] and the type's name for a column of any other kind. With keepsOthers, such a column's values have
	// their bytes, and its name is looked up.
	typeOf      func(kind, typeName string) Type
	keepsOthers bool
	errorOf     func(error) Error
}

func setOf(kinds []wit.Variant) map[string]bool {
	set := map[string]bool{}
	for _, kind := range kinds {
		set[kind.Case] = true
	}
	return set
}

// kindOf returns the zero value for a type that the version has no value for.
func (d *dialect[Type, Value, Error]) kindOf(oid uint32) columnKind {
	if kind := columnKinds()[oid]; d.kinds[kind.name] {
		return kind
	}
	return columnKind{}
}

// rows is the [receiver] of one dialect.
type rows[Type any, Value, Error wasi.Variant] struct {
	*dialect[Type, Value, Error]
	rowSet[Type, Value]
	charge *exchange.Charge
	// decoder is kept from one value to the next. refusal is the error of its spend.
	decoder decoder
	refusal error
}

func (r *rows[Type, Value, Error]) chargeTo(charge *exchange.Charge) {
	r.charge, r.decoder.spend = charge, r.spend
}

func (r *rows[Type, Value, Error]) spend(bytes int) error {
	if size := r.charge.Bytes() + bytes; size > postgres.MaxResult {
		r.refusal = postgres.ErrLargeResult
	} else {
		r.refusal = r.charge.TrySet(size)
	}
	return r.refusal
}

func (r *rows[Type, Value, Error]) NeedsName(oid uint32) bool {
	return r.keepsOthers && r.kindOf(oid).decode == nil
}

func (r *rows[Type, Value, Error]) Row(columns []postgres.Column, values [][]byte) error {
	if err := r.spend((1 + len(values)) * valueCost); err != nil {
		return err
	}
	row, d := make([]Value, len(values)), &r.decoder
	for i, data := range values {
		d.data = data
		switch kind := r.kindOf(columns[i].OID); {
		case data == nil:
			row[i] = Value{Case: null}
		case kind.decode != nil:
			row[i] = Value{Case: kind.name, Payload: kind.decode(d)}
		case r.keepsOthers:
			row[i] = Value{Case: unsupported, Payload: d.bytes()}
		default:
			row[i] = Value{Case: unsupported}
		}
		if d.data = nil; r.refusal != nil {
			return r.refusal
		}
		if d.err != nil {
			return failure{conversionFailed, fmt.Errorf("column %.100q: %w", columns[i].Name, d.err)}
		}
	}
	r.Rows = append(r.Rows, row)
	return nil
}

func (r *rows[Type, Value, Error]) keepColumns(columns []postgres.Column) error {
	r.Columns = make([]column[Type], len(columns))
	for i, c := range columns {
		kind := r.kindOf(c.OID).name
		if kind == "" {
			kind = otherType
		}
		r.Columns[i] = column[Type]{validText(c.Name, maxErrorText), r.typeOf(kind, validText(c.TypeName, maxErrorText))}
		if err := r.spend(valueCost + len(c.Name) + len(c.TypeName)); err != nil {
			return err
		}
	}
	return nil
}
