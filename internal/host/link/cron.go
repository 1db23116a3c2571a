package link

import (
	"cmp"
	"fmt"
	"time"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

// CronExport is the function of the world fermyon:spin-cron/spin-cron.
const CronExport = "handle-cron-event"

type cronMetadata struct {
	// Timestamp is in seconds since 1970.
	Timestamp uint64 `wit:"timestamp"`
}

type cronError wit.Variant

func (cronError) Cases() []wit.Variant { return []wit.Variant{{Case: "other", Payload: ""}} }

// handleCronEvent is never called. It gives the type of [CronExport].
func handleCronEvent(cronMetadata) (_ wit.Result[wit.Unit, cronError]) { return }

// SendCronEvent calls the lift of [CronExport], and returns the guest's own error as well as a trap.
func SendCronEvent(h *wasi.Host, lift int, tick time.Time) error {
	var failure error
	trap := h.Store.Call(lift, func(params abi.Value) {
		wit.Lower(params.Field(0), cronMetadata{uint64(tick.Unix())})
	}, func(results abi.Value) {
		if result := wit.Lift[wit.Result[wit.Unit, cronError]](results.Field(0)); result.Failed {
			failure = fmt.Errorf("the guest returned an error: %s", wasi.Clip(result.Err.Payload.(string)))
		}
	})
	return cmp.Or(trap, failure)
}
