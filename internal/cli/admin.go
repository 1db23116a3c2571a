package cli

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/pprof"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/runner"
)

// An adminServer is the operator's view: metrics, the module list and pprof.
type adminServer struct {
	listener net.Listener
	metrics  *prometheus.Registry
}

// listenAdmin returns nil without --admin-addr. It hooks its metrics into config.
func (r *reader) listenAdmin(loader *aot.Loader, config *runner.Config) (*adminServer, error) {
	if r.text("admin-addr") == "" {
		return nil, nil
	}
	listener, err := r.listenOn("admin-addr")
	if err != nil {
		return nil, err
	}
	a := &adminServer{listener, prometheus.NewRegistry()}
	a.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	a.countLoads(loader)
	config.OnRequest = a.countRequests()
	return a, nil
}

func (a *adminServer) countLoads(loader *aot.Loader) {
	counter := func(name, help string, read func(aot.Stats) float64) {
		promauto.With(a.metrics).NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return read(loader.Stats()) })
	}
	counter("runner_cache_hits_total", "Loads that the cache answered.", func(s aot.Stats) float64 { return float64(s.Hits) })
	counter("runner_cache_misses_total", "Loads that the cache did not answer.", func(s aot.Stats) float64 { return float64(s.Misses) })
	counter("runner_cache_damaged_total", "Entries that were refused.", func(s aot.Stats) float64 { return float64(s.Damaged) })
	counter("runner_remote_cache_hits_total", "Artifacts taken from the remote cache.", func(s aot.Stats) float64 { return float64(s.Fetches) })
	counter("runner_compiles_total", "Compiles, failed ones included.", func(s aot.Stats) float64 { return float64(s.Compiles) })
	counter("runner_parts_compiled_total", "Large core modules that had to be compiled.", func(s aot.Stats) float64 { return float64(s.PartsCompiled) })
	counter("runner_compile_seconds_total", "Time spent compiling.", func(s aot.Stats) float64 { return s.CompileTime.Seconds() })
}

func (a *adminServer) countRequests() func(runner.RequestInfo) {
	with := promauto.With(a.metrics)
	requests := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_requests_total", Help: "Requests by module and status."}, []string{"module", "code"})
	traps := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_traps_total", Help: "Responses lost to a trap."}, []string{"module"})
	refusals := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_refused_total", Help: "Requests that got no place."}, []string{"module"})
	latency := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "runner_request_duration_seconds", Help: "Time to the end of the response.",
		Buckets: prometheus.ExponentialBuckets(0.000125, 4, 10),
	}, []string{"module"})
	return func(info runner.RequestInfo) {
		module := printable(info.Module) // A label that is not UTF-8 would panic.
		requests.WithLabelValues(module, strconv.Itoa(info.Status)).Inc()
		latency.WithLabelValues(module).Observe(info.Duration.Seconds())
		if trapped := traps.WithLabelValues(module); info.Trapped {
			trapped.Inc()
		}
		if refused := refusals.WithLabelValues(module); info.Refused {
			refused.Inc()
		}
	}
}

func (a *adminServer) url() string {
	if a == nil {
		return ""
	}
	return "http://" + a.listener.Addr().String()
}

func (a *adminServer) serve(server *runner.Server) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(a.metrics, promhttp.HandlerOpts{}))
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
	return (&http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}).Serve(a.listener)
}
