package wasi

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// FieldsFunctions returns the functions of fields that all versions have. They fail with
// a [wit.Case], or with tooLarge past [MaxFieldsBytes].
func FieldsFunctions(tooLarge error) map[string]any {
	sized := func(err error) error {
		if err == ErrFieldsTooLarge {
			return tooLarge
		}
		return err
	}
	return map[string]any{
		"[constructor]fields": wit.Func1(NewFields),
		"[static]fields.from-list": wit.Try2(func(h *Host, entries []Field) (*Fields, error) {
			f, err := fieldsFromList(h, entries)
			return f, sized(err)
		}),
		"[method]fields.get":    wit.Func2((*Fields).Get),
		"[method]fields.has":    func(f *Fields, name string) bool { return len(f.Get(name)) > 0 },
		"[method]fields.set":    func(f *Fields, name string, values [][]byte) error { return sized(f.set(name, values)) },
		"[method]fields.delete": (*Fields).Delete,
		"[method]fields.append": wit.Func3(func(f *Fields, name string, value []byte) error { return sized(f.Append(name, value)) }),
		"[method]fields.clone":  wit.Func2((*Fields).clone),
	}
}

// ErrFieldsTooLarge leaves the fields as they were. It is a trap unless the version of WASI has a case for it.
var ErrFieldsTooLarge = fmt.Errorf("the guest made headers larger than %d KiB", MaxFieldsBytes>>10)

// A Field is a header or a trailer.
type Field struct {
	Name  string
	Value []byte
}

func (f Field) cost() int { return len(f.Name) + len(f.Value) + exchange.FieldCost }

// Fields are headers or trailers.
type Fields struct {
	entries []Field
	mutable bool
	// charge is for the entries. The client's own headers have none, since a guest gets them only once.
	charge exchange.Charge
	// Views share the entries, which stay on the budget until all are dropped.
	owner *Fields
	views int
}

// ResourceType implements [abi.Resource].
func (*Fields) ResourceType() uint32 { return TypeFields }

// NewFields returns fields that the guest may change.
func NewFields(h *Host) *Fields { return &Fields{mutable: true, charge: h.Budget.Data()} }

// Drop lets go of the entries, unless a view still has them.
func (f *Fields) Drop() {
	if f.views > 0 {
		f.views--
		return
	}
	if f.owner != nil {
		f.owner.Drop()
	}
	f.entries, f.owner = nil, nil
	f.charge.Release()
}

// View returns an immutable handle. The WIT calls it a child, but wasmtime lets
// it outlive its parent and guests have come to rely on that, so it may here too.
func (f *Fields) View() *Fields {
	owner := cmp.Or(f.owner, f) // A view of a view must not keep that alive, or a guest could make an endless chain.
	owner.views++
	return &Fields{entries: f.entries, owner: owner}
}

// IsForbidden lists the fields that describe a connection, not a message.
func IsForbidden(name string) bool {
	switch strings.ToLower(name) {
	case "connection", "keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection",
		"transfer-encoding", "upgrade", "host", "http2-settings":
		return true
	}
	return false
}

// FieldsOf converts a received header. Go does not keep the order of names, so they are sorted.
func FieldsOf(header http.Header) *Fields {
	count := 0
	for _, values := range header {
		count += len(values)
	}
	f := &Fields{entries: make([]Field, 0, count)}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if lower := strings.ToLower(name); !IsForbidden(lower) {
			for _, value := range header[name] {
				f.entries = append(f.entries, Field{lower, []byte(value)})
			}
		}
	}
	return f
}

// ChargedFields is [FieldsOf] for those of which a guest can keep any number.
func (h *Host) ChargedFields(header http.Header) *Fields {
	f := FieldsOf(header)
	f.charge = h.Budget.Data()
	f.charge.Set(f.size())
	return f
}

// Trailers returns the trailers of a body that has ended, if it has any.
func (h *Host) Trailers(header http.Header) wit.Option[*Fields] {
	trailers := h.ChargedFields(header)
	return wit.Option[*Fields]{Value: trailers, Some: len(trailers.entries) > 0}
}

func (f *Fields) size() (bytes int) {
	for _, entry := range f.entries {
		bytes += entry.cost()
	}
	return bytes
}

// Entries must not be changed.
func (f *Fields) Entries() []Field { return f.entries }

// Header converts the fields for sending.
func (f *Fields) Header() http.Header {
	// The entries may all have one name, and room for names that do not come would be on no budget.
	header := make(http.Header, min(len(f.entries), 8))
	for _, entry := range f.entries {
		header.Add(entry.Name, string(entry.Value))
	}
	return header
}

// ContentLength returns -1 if there is none, and false if it is malformed.
func (f *Fields) ContentLength() (int64, bool) {
	values := f.Get("content-length")
	if len(values) == 0 {
		return -1, true
	}
	n, err := strconv.ParseUint(string(values[0]), 10, 63)
	agree := !slices.ContainsFunc(values, func(v []byte) bool { return string(v) != string(values[0]) })
	return int64(n), err == nil && agree
}

func fieldsFromList(h *Host, entries []Field) (*Fields, error) {
	f := NewFields(h)
	for _, entry := range entries {
		if err := f.Append(entry.Name, entry.Value); err != nil {
			f.Drop()
			return nil, err
		}
	}
	return f, nil
}

func (f *Fields) clone(h *Host) *Fields {
	clone := NewFields(h)
	for _, entry := range f.entries {
		clone.add(entry)
	}
	return clone
}

// Get returns the values of a name, in any case.
func (f *Fields) Get(name string) (values [][]byte) {
	for _, entry := range f.entries {
		if len(entry.Name) == len(name) && strings.EqualFold(entry.Name, name) {
			values = append(values, entry.Value)
		}
	}
	return values
}

func (f *Fields) check(name string, values ...[]byte) error {
	switch {
	case !f.mutable:
		return wit.Case("immutable")
	case !httpguts.ValidHeaderFieldName(name),
		slices.ContainsFunc(values, func(v []byte) bool { return !httpguts.ValidHeaderFieldValue(string(v)) }):
		return wit.Case("invalid-syntax")
	case IsForbidden(name):
		return wit.Case("forbidden")
	}
	return nil
}

func (f *Fields) add(entry Field) {
	f.charge.Set(f.charge.Bytes() + entry.cost())
	if len(f.entries) == cap(f.entries) {
		f.resize()
	}
	f.entries = append(f.entries, entry)
}

// resize moves the entries to a list that has room for an eighth more. [exchange.FieldCost] covers no more than that,
// and append would leave as much as half of the list unused.
func (f *Fields) resize() {
	f.entries = append(make([]Field, 0, roomFor(len(f.entries))), f.entries...)
}

func roomFor(entries int) int { return entries + max(entries/8, 2) }

// Delete removes all values of a name.
func (f *Fields) Delete(name string) error { return f.set(name, nil) }

// Append adds a value if the rules allow it.
func (f *Fields) Append(name string, value []byte) error {
	if err := f.check(name, value); err != nil {
		return err
	}
	entry := Field{name, value}
	if f.charge.Bytes()+entry.cost() > MaxFieldsBytes {
		return ErrFieldsTooLarge
	}
	f.add(entry)
	return nil
}

func costOf(name string, values [][]byte) (bytes int) {
	for _, value := range values {
		bytes += Field{name, value}.cost()
	}
	return bytes
}

func (f *Fields) set(name string, values [][]byte) error {
	if err := f.check(name, values...); err != nil {
		return err
	}
	removed, added := costOf(name, f.Get(name)), costOf(name, values)
	if added > removed && f.charge.Bytes()-removed+added > MaxFieldsBytes {
		return ErrFieldsTooLarge
	}
	f.entries = slices.DeleteFunc(f.entries, func(entry Field) bool { return strings.EqualFold(entry.Name, name) })
	if cap(f.entries) > roomFor(len(f.entries)) {
		f.resize()
	}
	f.charge.Set(f.charge.Bytes() - removed)
	for _, value := range values {
		f.add(Field{name, value})
	}
	return nil
}
