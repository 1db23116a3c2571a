// Package otlp sends spans to a collector over OTLP/HTTP, with OpenTelemetry's SDK and as its standard variables say.
//
// The SDK samples, batches and encodes. It queues a bounded number of spans and drops the rest, so a collector that is slow
// or down never holds up a request. Only the HTTP client is ours: the SDK's own links all of gRPC, which adds 8 MB to the
// binary and its initialisers to every start.
package otlp

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/runner/runner/internal/base/ratelog"
	"github.com/runner/runner/internal/base/setting"
)

// closeTime bounds how long the last spans may hold up the end of the process.
const closeTime = 2 * time.Second

// Traces is the process's way to a collector. The zero value stands for none.
type Traces struct{ provider *sdk.TracerProvider }

// Start returns the zero value unless the variables name a collector. A platform may set them for all of its programs, so one
// that is wrong is a warning and no error. The SDK reads its sampler, its resource and its limits from the process's own variables.
func Start(env setting.Environment, log *slog.Logger) Traces {
	if !isWanted(env) {
		return Traces{}
	}
	collector, err := newClient(env, log)
	if err != nil {
		log.Warn("no traces are sent", "cause", err)
		return Traces{}
	}
	warnings := ratelog.New(log)
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { warnings.Warn("OpenTelemetry reports an error", "cause", err) }))
	// The later of two options wins, so OTEL_SERVICE_NAME replaces the name.
	described, err := resource.New(context.Background(),
		resource.WithAttributes(attribute.String("service.name", "runner")), resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil {
		otel.Handle(err)
	}
	exporter := otlptrace.NewUnstarted(collector)
	_ = exporter.Start(context.Background()) // The client has nothing to start.
	log.Info("sending traces", "to", setting.RedactURL(collector.url))
	return Traces{sdk.NewTracerProvider(sdk.WithBatcher(exporter), sdk.WithResource(described))}
}

func isWanted(env setting.Environment) bool {
	exporters := strings.ToLower(strings.TrimSpace(env.Get("OTEL_TRACES_EXPORTER")))
	if strings.EqualFold(strings.TrimSpace(env.Get("OTEL_SDK_DISABLED")), "true") {
		return false
	}
	_, endpoint := variable(env, "ENDPOINT")
	return strings.Contains(exporters, "otlp") || exporters == "" && endpoint != ""
}

// variable returns one of the exporter's variables: the one for traces, or else the one for all signals.
func variable(env setting.Environment, suffix string) (name, value string) {
	for _, prefix := range []string{"OTEL_EXPORTER_OTLP_TRACES_", "OTEL_EXPORTER_OTLP_"} {
		name = fmt.Sprint(prefix, suffix)
		if value = strings.TrimSpace(env.Get(name)); value != "" {
			break
		}
	}
	return name, value
}

// Provider returns nil if no traces are sent.
func (t Traces) Provider() trace.TracerProvider {
	if t.provider == nil {
		return nil
	}
	return t.provider
}

// Close sends the spans that are still queued, if the collector takes them soon.
func (t Traces) Close() {
	if t.provider != nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeTime)
		defer cancel()
		_ = t.provider.Shutdown(ctx) // The client has logged a collector that is down.
	}
}
