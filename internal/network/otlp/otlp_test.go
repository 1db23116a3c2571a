package otlp

import (
	"encoding/pem"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

func start(variables ...string) (Traces, *strings.Builder) {
	var log strings.Builder
	return Start(func(name string) (string, bool) {
		for _, variable := range variables {
			if value, found := strings.CutPrefix(strings.ReplaceAll(variable, "$", "OTEL_EXPORTER_OTLP_"), name+"="); found {
				return value, true
			}
		}
		return "", false
	}, slog.New(slog.NewTextHandler(&log, nil))), &log
}

func TestWhichVariablesTurnTracesOn(t *testing.T) {
	const endpoint = "$ENDPOINT=http://127.0.0.1:1/base/"
	for variables, want := range map[string]string{
		"": "", "OTEL_SERVICE_NAME=x": "", endpoint + " OTEL_SDK_DISABLED=TRUE": "", endpoint + " OTEL_TRACES_EXPORTER=none": "",
		endpoint:                    "to=http://127.0.0.1:1/base/v1/traces",
		"OTEL_TRACES_EXPORTER=otlp": "to=http://localhost:4318/v1/traces",
		endpoint + " $TRACES_ENDPOINT=http://127.0.0.1:1/own?key=s3cret": "127.0.0.1:1/own",
		endpoint + " $PROTOCOL=grpc":                                     "OTEL_EXPORTER_OTLP_PROTOCOL: runner sends only",
		"$ENDPOINT=localhost:4318":                                       "OTEL_EXPORTER_OTLP_ENDPOINT is not a URL",
		endpoint + " $HEADERS=s3cret":                                    "OTEL_EXPORTER_OTLP_HEADERS is not a list",
		endpoint + " $TRACES_TIMEOUT=5s":                                 "TRACES_TIMEOUT is not a number",
		endpoint + " $CERTIFICATE=/missing":                              "CERTIFICATE does not name",
		endpoint + " $CLIENT_KEY=/missing":                               "do not name the files",
	} {
		traces, log := start(strings.Fields(variables)...)
		traces.Close()
		isOn := strings.Contains(log.String(), "sending traces")
		if got := log.String(); !strings.Contains(got, want) || (got == "") != (want == "") || strings.Contains(got, "s3cret") || isOn != (traces.Provider() != nil) {
			t.Errorf("%s: it logs %q, want %q", variables, got, want)
		}
	}
}

func TestABatchIsSentAgainWithHeadersOverTLS(t *testing.T) {
	received := make(chan string, 2)
	collector := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var batch tracepb.TracesData
		unzipped, _ := gzip.NewReader(r.Body)
		body, _ := io.ReadAll(unzipped)
		if err := proto.Unmarshal(body, &batch); err != nil {
			t.Error(err)
		}
		if len(received) == 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		received <- r.Header.Get("Authorization") + " " + batch.ResourceSpans[0].ScopeSpans[0].Spans[0].Name
	}))
	defer collector.Close()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	if err := os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: collector.Certificate().Raw}), 0o644); err != nil {
		t.Fatal(err)
	}
	traces, log := start("$ENDPOINT="+collector.URL, "$HEADERS=a=b, Authorization=Basic%20x==", "$COMPRESSION=gzip", "$CERTIFICATE="+roots, "$TIMEOUT=60000")
	_, span := traces.Provider().Tracer("test").Start(t.Context(), "one")
	span.End()
	if err := traces.provider.Shutdown(t.Context()); err != nil || len(received) != 2 {
		t.Fatalf("%d requests (%v):\n%s", len(received), err, log)
	}
	if got := <-received + "|" + <-received; got != "Basic x== one|Basic x== one" || !strings.Contains(log.String(), "it answered 503") || !strings.Contains(log.String(), "again") {
		t.Errorf("got %s, and the log has\n%s", got, log)
	}
}
