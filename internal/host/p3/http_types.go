package p3

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

func httpTypes() Interface {
	fields, options := wasi.FieldsFunctions(wit.Case("size-exceeded")), wasi.OptionsFunctions("get-")
	fields["[method]fields.get-and-delete"] = getAndDelete
	fields["[method]fields.copy-all"] = wit.Func1(copyAll)
	options["[method]request-options.clone"] = func(o *wasi.RequestOptions) *wasi.RequestOptions { return copyOptions(o, false) }
	functions := map[string]any{
		"[static]request.new":                 newRequest,
		"[static]request.consume-body":        wit.Func3(func(h *Host, r wit.Own[*request], res transmitted) consumed { return r.Resource.consume(h, res) }),
		"[method]request.get-headers":         wit.Func1((*request).headers),
		"[method]request.get-options":         wit.Func1((*request).getOptions),
		"[method]request.get-method":          wit.Func1(func(r *request) wasi.Method { return r.Method }),
		"[method]request.get-scheme":          wit.Func1(func(r *request) wit.Option[wasi.Scheme] { return r.Scheme }),
		"[method]request.get-authority":       wit.Func1(func(r *request) wit.Option[string] { return r.Authority }),
		"[method]request.get-path-with-query": wit.Func1(func(r *request) wit.Option[string] { return r.Target }),
		"[method]request.set-method":          (*request).SetMethod,
		"[method]request.set-scheme":          (*request).SetScheme,
		"[method]request.set-authority":       (*request).SetAuthority,
		"[method]request.set-path-with-query": (*request).setPathWithQuery,

		"[static]response.new":             newResponse,
		"[static]response.consume-body":    func(h *Host, r wit.Own[*response], res transmitted) consumed { return r.Resource.consume(h, res) },
		"[method]response.get-headers":     (*response).headers,
		"[method]response.get-status-code": func(r *response) uint16 { return r.status },
		"[method]response.set-status-code": wit.Func2((*response).setStatusCode),
	}
	maps.Copy(functions, wit.AllFallible[headerError](fields))
	maps.Copy(functions, wit.AllFallible[optionsError](options))
	resources := map[string]uint32{
		"fields": wasi.TypeFields, "request-options": wasi.TypeRequestOptions, "request": wasi.TypeRequest, "response": wasi.TypeResponse,
	}
	return Interface{Name: "wasi:http/types" + Release, Resources: resources, Functions: functions}
}

type (
	headerError  wit.Variant
	optionsError wit.Variant
)

func (headerError) Cases() []wit.Variant {
	return WithOther("invalid-syntax", "forbidden", "immutable", "size-exceeded")
}

func (optionsError) Cases() []wit.Variant { return WithOther("not-supported", "immutable") }

func getAndDelete(f *wasi.Fields, name string) ([][]byte, error) {
	values := f.Get(name)
	return values, f.Delete(name)
}

// copyAll spells each name as it was first given.
func copyAll(f *wasi.Fields) []wasi.Field {
	entries, spellings := slices.Clone(f.Entries()), map[string]string{}
	for i, entry := range entries {
		lower := strings.ToLower(entry.Name)
		spellings[lower] = cmp.Or(spellings[lower], entry.Name)
		entries[i].Name = spellings[lower]
	}
	return entries
}

func copyOptions(o *wasi.RequestOptions, immutable bool) *wasi.RequestOptions {
	copied := *o
	copied.Immutable = immutable
	return &copied
}

// made is a new message with the future of its transmission.
type made[Message any] struct {
	Message Message
	Sent    transmitted
}

type request struct {
	message
	wasi.RequestLine
	options *wasi.RequestOptions // may be nil
}

func (*request) ResourceType() uint32 { return wasi.TypeRequest }

func newRequest(h *Host, headers wit.Own[*wasi.Fields], contents wit.Option[bytes], end trailers, options wit.Option[wit.Own[*wasi.RequestOptions]]) made[*request] {
	r := &request{message{fields: headers.Resource, contents: contents, trailers: end}, wasi.NewLine(), options.Value.Resource}
	return made[*request]{r, Report(h, &r.sent, errorCodeOf)}
}

func (r *request) Drop() {
	r.Clear()
	r.message.Drop()
}

func (r *request) consume(h *Host, res transmitted) consumed {
	r.Clear()
	return r.message.consume(h, res)
}

func (r *request) getOptions() (options wit.Option[*wasi.RequestOptions]) {
	if r.options == nil {
		return options
	}
	return wit.Some(copyOptions(r.options, true))
}

func (r *request) setPathWithQuery(h *Host, target wit.Option[string]) error {
	if path, _, _ := strings.Cut(target.Value, "?"); strings.ContainsAny(path, "<>`") {
		return wasi.ErrRefused
	}
	target.Value = cmp.Or(target.Value, "/")
	return r.SetTarget(h, target)
}

type response struct {
	message
	status uint16
}

type responseResult = wit.Result[*response, wasi.HTTPErrorCode]

func (*response) ResourceType() uint32 { return wasi.TypeResponse }

func newResponse(h *Host, headers wit.Own[*wasi.Fields], contents wit.Option[bytes], end trailers) made[*response] {
	r := &response{message{fields: headers.Resource, contents: contents, trailers: end}, http.StatusOK}
	return made[*response]{r, Report(h, &r.sent, errorCodeOf)}
}

func (r *response) setStatusCode(status uint16) error {
	if status < 100 || status > 599 {
		return wasi.ErrRefused
	}
	r.status = status
	return nil
}

// Restorer implements [abi.Restorable] for a client's request that the guest has neither consumed nor dropped.
func (r *request) Restorer() func(abi.Environment) abi.Resource {
	if r.received == nil {
		return nil
	}
	return abi.Expire(r)
}
