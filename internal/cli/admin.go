package cli

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/trigger/server"
)

// An adminServer is the operator's view: metrics, the module list and pprof.
type adminServer struct {
	*run
	// Either may be nil.
	everything, metricsOnly net.Listener
	metrics                 *prometheus.Registry
}

// listenAdmin hooks its metrics into a server's options, if it listens at all. The result must be closed, also after an error.
func (r *run) listenAdmin(options *server.Options) (a *adminServer, err error) {
	a = &adminServer{run: r}
	if a.everything, err = r.listenOn(app.AdminAddr); err == nil {
		a.metricsOnly, err = r.listenOn(app.MetricsAddr)
	}
	if a.everything != nil || a.metricsOnly != nil {
		a.metrics = newMetrics(options)
	}
	return a, err
}

func (a *adminServer) close() {
	for _, listener := range []net.Listener{a.everything, a.metricsOnly} {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

func urlOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return "http://" + listener.Addr().String()
}

func (a *adminServer) start(running *server.Server, failed chan<- error) {
	if a.metrics == nil {
		return
	}
	a.metrics.MustRegister(moduleStates{running}, storeStates{running})
	serve := func(listener net.Listener, mux *http.ServeMux) {
		mux.Handle("GET /metrics", promhttp.HandlerFor(a.metrics, promhttp.HandlerOpts{}))
		failed <- (&http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}).Serve(listener)
	}
	if a.everything != nil {
		go serve(a.everything, a.privateRoutes(running))
	}
	if a.metricsOnly != nil {
		go serve(a.metricsOnly, http.NewServeMux())
	}
}

func (a *adminServer) privateRoutes(running *server.Server) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /modules", func(w http.ResponseWriter, _ *http.Request) {
		modules := []moduleJSON{}
		for _, m := range running.Modules() {
			modules = append(modules, a.describeModule(m))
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
