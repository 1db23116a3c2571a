package wasi

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/wit"
)

func fieldsFunctions() map[string]any {
	return wit.AllFallible[headerErrorCase](map[string]any{
		"[constructor]fields":      newFields,
		"[static]fields.from-list": fieldsFromList,
		"[method]fields.get":       (*fields).get,
		"[method]fields.has":       func(f *fields, name string) bool { return len(f.get(name)) > 0 },
		"[method]fields.set":       (*fields).set,
		"[method]fields.delete":    func(f *fields, name string) error { return f.set(name, nil) },
		"[method]fields.append":    (*fields).append,
		"[method]fields.entries":   func(f *fields) []field { return f.entries },
		"[method]fields.clone":     (*fields).clone,
	})
}

var errFieldsTooLarge = fmt.Errorf("the guest made headers larger than %d KiB", maxFieldsBytes>>10)

type headerErrorCase wit.Variant

func (headerErrorCase) Cases() []wit.Variant {
	return wit.Plain("invalid-syntax", "forbidden", "immutable")
}

type headerError string

func (e headerError) Error() string { return string(e) }
func (e headerError) Payload() any  { return headerErrorCase{Case: string(e)} }

type field struct {
	Name  string
	Value []byte
}

func (f field) cost() int { return len(f.Name) + len(f.Value) + exchange.FieldCost }

type fields struct {
	entries []field
	mutable bool
	budget  *exchange.Budget // nil if the entries cost the guest nothing
	cost    int
	// Views share the entries, which stay on the budget until all are dropped.
	owner *fields
	views int
}

func (*fields) ResourceType() uint32 { return typeFields }

func newFields(h *Host) *fields { return &fields{mutable: true, budget: &h.Budget} }

func (f *fields) drop() {
	switch {
	case f.views > 0:
		f.views--
	case f.owner != nil:
		f.owner.drop()
	case f.budget != nil:
		f.budget.Refund(f.cost)
	}
}

// view returns an immutable handle. The WIT calls it a child, but wasmtime lets
// it outlive its parent and guests have come to rely on that, so it may here too.
func (f *fields) view() *fields {
	f.views++
	return &fields{entries: f.entries, owner: f}
}

// isForbidden lists the fields that describe a connection, not a message.
func isForbidden(name string) bool {
	switch strings.ToLower(name) {
	case "connection", "keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection",
		"transfer-encoding", "upgrade", "host", "http2-settings":
		return true
	}
	return false
}

// fieldsOf converts a received header. Go does not keep the order of names, so they are sorted.
func fieldsOf(header http.Header) *fields {
	f := &fields{entries: make([]field, 0, len(header))}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if lower := strings.ToLower(name); !isForbidden(lower) {
			for _, value := range header[name] {
				f.entries = append(f.entries, field{lower, []byte(value)})
			}
		}
	}
	return f
}

// charge counts received fields against a guest, which can keep any number of them.
func (f *fields) charge(b *exchange.Budget) {
	f.cost, f.budget = f.size(), b
	b.Spend(f.cost)
}

func (f *fields) size() (bytes int) {
	for _, entry := range f.entries {
		bytes += entry.cost()
	}
	return bytes
}

func (f *fields) header() http.Header {
	header := make(http.Header, len(f.entries))
	for _, entry := range f.entries {
		header.Add(entry.Name, string(entry.Value))
	}
	return header
}

// contentLength returns -1 if there is none, and false if it is malformed.
func (f *fields) contentLength() (int64, bool) {
	values := f.get("content-length")
	if len(values) == 0 {
		return -1, true
	}
	n, err := strconv.ParseUint(string(values[0]), 10, 63)
	agree := !slices.ContainsFunc(values, func(v []byte) bool { return string(v) != string(values[0]) })
	return int64(n), err == nil && agree
}

func fieldsFromList(h *Host, entries []field) (*fields, error) {
	f := newFields(h)
	for _, entry := range entries {
		if err := f.append(entry.Name, entry.Value); err != nil {
			f.drop()
			return nil, err
		}
	}
	return f, nil
}

func (f *fields) clone(h *Host) *fields {
	clone := newFields(h)
	for _, entry := range f.entries {
		clone.add(entry)
	}
	return clone
}

func (f *fields) get(name string) (values [][]byte) {
	for _, entry := range f.entries {
		if len(entry.Name) == len(name) && strings.EqualFold(entry.Name, name) {
			values = append(values, entry.Value)
		}
	}
	return values
}

func (f *fields) check(name string, values ...[]byte) error {
	switch {
	case !f.mutable:
		return headerError("immutable")
	case !httpguts.ValidHeaderFieldName(name),
		slices.ContainsFunc(values, func(v []byte) bool { return !httpguts.ValidHeaderFieldValue(string(v)) }):
		return headerError("invalid-syntax")
	case isForbidden(name):
		return headerError("forbidden")
	}
	return nil
}

func (f *fields) add(entry field) {
	f.cost += entry.cost()
	if f.cost > maxFieldsBytes {
		panic(errFieldsTooLarge)
	}
	f.budget.Spend(entry.cost())
	f.entries = append(f.entries, entry)
}

func (f *fields) append(name string, value []byte) error {
	if err := f.check(name, value); err != nil {
		return err
	}
	f.add(field{name, value})
	return nil
}

func (f *fields) set(name string, values [][]byte) error {
	if err := f.check(name, values...); err != nil {
		return err
	}
	f.entries = slices.DeleteFunc(f.entries, func(entry field) bool {
		same := strings.EqualFold(entry.Name, name)
		if same {
			f.cost -= entry.cost()
			f.budget.Refund(entry.cost())
		}
		return same
	})
	for _, value := range values {
		f.add(field{name, value})
	}
	return nil
}
