package p2

import (
	"slices"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// Release ends the name of each interface, and stands for every 0.2.x.
const Release = "@0.2.12"

// The types that nearly every function names.
type (
	Host      = wasi.Host
	Interface = wasi.Interface
)

// Version describes WASI 0.2.
func Version() wasi.Version {
	return wasi.Version{
		Name: Release,
		Interfaces: slices.Concat(
			[]Interface{ioErrorInterface(), ioPoll(), ioStreams(), httpTypes()},
			filesystem(), clocks(), wasi.Random(Release, "insecure-seed", false), cli(),
		),
		Handler: "wasi:http/incoming-handler",
		Handle:  (func(wit.Own[*incomingRequest], wit.Own[*responseOutparam]))(nil),
		Run:     (func() wasi.Status)(nil),
		Serve:   serve,
	}
}

func serve(h *Host, handle int) error {
	return h.Store.Call(handle, func(params abi.Value) {
		params.Field(0).SetResource(&incomingRequest{exchange: h.Exchange})
		params.Field(1).SetResource(&responseOutparam{h.Exchange})
	}, nil)
}
