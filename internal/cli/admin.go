package cli

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner"
)

// An adminServer is the operator's view: metrics, the module list and pprof.
type adminServer struct {
	// Either may be nil.
	everything, metricsOnly net.Listener
	metrics                 *prometheus.Registry
}

// listenAdmin hooks its metrics into config, if it listens at all.
func (r *reader) listenAdmin(loader *aot.Loader, config *runner.Config) (a adminServer, err error) {
	if r.text("admin-addr") != "" {
		a.everything, err = r.listenOn("admin-addr")
	}
	if r.text("metrics-addr") != "" && err == nil {
		a.metricsOnly, err = r.listenOn("metrics-addr")
	}
	if a.everything != nil || a.metricsOnly != nil {
		a.metrics = newMetrics(loader, config)
	}
	return a, err
}

func urlOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return "http://" + listener.Addr().String()
}

func (a adminServer) start(server *runner.Server, failed chan<- error) {
	if a.metrics == nil {
		return
	}
	a.metrics.MustRegister(moduleStates{server}, storeStates{server})
	serve := func(listener net.Listener, mux *http.ServeMux) {
		mux.Handle("GET /metrics", promhttp.HandlerFor(a.metrics, promhttp.HandlerOpts{}))
		failed <- (&http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}).Serve(listener)
	}
	if a.everything != nil {
		go serve(a.everything, privateRoutes(server))
	}
	if a.metricsOnly != nil {
		go serve(a.metricsOnly, http.NewServeMux())
	}
}

func privateRoutes(server *runner.Server) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /modules", func(w http.ResponseWriter, _ *http.Request) {
		modules := []moduleJSON{}
		for _, m := range server.Modules() {
			modules = append(modules, describeModule(m))
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(modules)
	})
	// Not /cmdline: the command line holds the values of --env.
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
