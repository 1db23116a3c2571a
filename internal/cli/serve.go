package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/runner"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", Usage: "serve folders, files or a spin.toml; the default is modules/", ArgsUsage: "[PATH...]",
		Flags: slices.Concat(listenFlags(), []cli.Flag{
			onOff("watch", "reload on every change, bypass the cache, and show errors to clients"),
		}, requestLimitFlags(), grantFlags(), []cli.Flag{
			valued("queue-timeout", "2s", "let a request wait at most `TIME` for a concurrency slot"),
			onOff("keep-prefix", "give guests the whole path, with their route"),
			repeated("trusted-proxy", "take the scheme and the client's address from the headers of peers in `CIDR`"),
			valued("reuse", "1", "let an instance take `N` requests, one after another"),
			onOff("lazy", "load each module at its first request"),
			valued("max-loaded", "256", "with --lazy, keep at most `N` modules in memory"),
			valued("drain-timeout", "30s", "on SIGTERM, wait at most `TIME` for running requests"),
			valued("admin-addr", "", "serve metrics, the module list and pprof on `ADDR`"),
			valued("metrics-addr", "", "serve only the metrics on `ADDR`"),
			onOff("access-log", "log every request"),
			valued("log-format", "text", "`FORMAT` of the log: text or json"),
			jsonFlag(), noCacheFlag(), profileFlag(),
		}, moduleFlags(), loadingFlags()),
		Action: func(c *cli.Context) error { return serve(&reader{Context: c}) },
	}
}

// requestLimitFlags are those of serve. A build takes them too, so that it can be given the same settings.
func requestLimitFlags() []cli.Flag {
	return []cli.Flag{
		valued("timeout", "30s", "stop a guest after `TIME`; 0 for no limit"),
		valued("max-body", "100MiB", "refuse a request body larger than `SIZE`; 0 for no limit"),
		valued("max-concurrent", "256", "run at most `N` guests at once"),
		maxMemoryFlag(), maxStackFlag(), stubImportsFlag(),
	}
}

func stubImportsFlag() cli.Flag {
	return onOff("stub-imports", "load a guest that imports what runner lacks; a call to that fails")
}

func maxStackFlag() cli.Flag {
	return valued("max-stack", fmt.Sprint(aot.DefaultMaxStack>>20, "MiB"), "limit the native stack of a guest's calls to `SIZE`")
}

func maxMemoryFlag() cli.Flag {
	return valued("max-memory", "256MiB", "limit each of a guest's memories to `SIZE`; 0 for no limit")
}

func (r *reader) requestLimits() runner.Limits {
	return runner.Limits{
		Timeout: setting.ZeroIsUnlimited(r.duration("timeout")), MaxMemory: setting.ZeroIsUnlimited(r.size("max-memory")),
		MaxBody: setting.ZeroIsUnlimited(r.size("max-body")), MaxConcurrent: r.count("max-concurrent", 1),
	}
}

// grantFlags are those that serve and run share.
func grantFlags() []cli.Flag {
	return append(slices.Concat(keyValueFlags(), sqliteFlags()),
		repeated("env", "put `KEY=VALUE` in guests' environment, or pass on this process's KEY"),
		repeated("env-file", "put the variables of the .env `FILE` in guests' environment"),
		repeated("dir", "grant a folder as `HOST::GUEST`, or HOST::GUEST::ro"),
		repeated("allow-host", "let guests send requests to `[SCHEME://]HOST[:PORT]`, or open sockets to tcp://HOST:PORT"),
		valued("outbound-proxy", "", "send guests' requests through the proxy at `URL`"),
		repeated("config-var", "put `KEY=VALUE` in guests' wasi:config and Spin variables"),
		valued("log-level", "trace", "leave out of the log what is below `LEVEL`: debug, info, warn, error or critical"),
	)
}

// withGrants adds what grantFlags say.
func (r *reader) withGrants(config runner.Config) runner.Config {
	config.Grants = runner.Grants{
		Env: r.pairs("env"), Config: r.pairs("config-var"), AllowHosts: r.hosts(), Dirs: r.dirs(), KeyValue: r.stores(), SQLite: r.databases(),
	}
	config.EnvFiles, config.DataDir = r.paths("env-file"), r.text("data-dir")
	config.MaxStoreSize, config.MaxDatabaseSize, config.MaxDatabaseMemory = r.maxStoreSize(), r.maxDatabaseSize(), r.maxDatabaseMemory()
	if proxy := r.outboundProxy(); proxy != nil {
		config.OutboundProxy = proxy.String()
	}
	return config
}

func (r *reader) serverConfig(config runner.Config, log *slog.Logger) runner.Config {
	config = r.withGrants(config)
	config.Limits, config.StubImports = r.requestLimits(), r.Bool("stub-imports")
	config.QueueTimeout = cmp.Or(r.duration("queue-timeout"), -1)
	config.KeepPrefix, config.TrustedProxies = r.Bool("keep-prefix"), r.networks("trusted-proxy")
	config.Reuse, config.Lazy, config.MaxLoaded = r.count("reuse", 0), r.Bool("lazy"), r.count("max-loaded", 1)
	config.Watch, config.ShowErrors = r.Bool("watch"), r.Bool("watch")
	config.RequireAll = r.Bool("require-cached") || r.Bool("locked")
	config.AccessLog, config.Logger = r.Bool("access-log"), log
	return config
}

func serve(r *reader) error {
	log := r.logger()
	config, cleanUp, err := r.findModules(r.Args().Slice(), true)
	if err != nil {
		return err
	}
	defer cleanUp()
	config = r.serverConfig(config, log)
	drainTimeout := r.duration("drain-timeout")
	loader, disk, err := r.newLoader(log, aot.Config{
		QuickCompile: config.Watch, Instances: config.Limits.MaxConcurrent, MaxStack: r.maxStack(), CompileInBackground: true,
	})
	if err != nil {
		return err
	}
	front, err := r.listen(log)
	if err != nil {
		return err
	}
	admin, err := r.listenAdmin(loader, &config)
	if err != nil {
		return err
	}

	table := newModuleTable(r, log)
	config.OnLoad = table.row
	server, err := runner.New(context.Background(), loader, config)
	if err != nil {
		return err
	}
	// The channel holds two signals, because a second SIGTERM cuts the drain short.
	stop, reload := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, os.Interrupt)
	signal.Notify(reload, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // A closed log pipe must not end the server.

	failed := make(chan error, 4)
	awaitStart := sync.OnceValue(func() error { return server.Wait(context.Background()) })
	go func() {
		if config.Lazy && !config.RequireAll { // Wait first, or a load that fails for the first request could count as a failed start.
			_ = awaitStart()
		}
		failed <- front.serve(server)
	}()
	table.start(front.url(), urlOf(admin.everything), urlOf(admin.metricsOnly), server.Modules())
	admin.start(server, failed)
	warnOfBundledEngine(log)
	warnOfIgnoredConfig(config, log)
	go spaceOutCollections()
	go releaseAfterBursts()
	go func() {
		err := awaitStart()
		for err != nil && slices.ContainsFunc(server.Modules(), func(m runner.ModuleStatus) bool { return m.Retrying }) {
			time.Sleep(idleCheck)
			err = server.Wait(context.Background())
		}
		if err != nil && !config.Watch {
			failed <- err
		} else if disk != nil && !r.Bool("require-cached") {
			time.Sleep(tidyDelay)
			tidyCache(disk, r.cacheLimits())
		}
	}()

	for {
		select {
		case err := <-failed:
			return err
		case <-reload:
			go reloadAll(server, front, log)
		case <-stop:
			return drain(front.Server, server, drainTimeout, stop, log)
		}
	}
}

// warnOfIgnoredConfig explains why a file beside the modules has no effect:
// whoever may add a module there must not be able to grant it anything.
func warnOfIgnoredConfig(config runner.Config, log *slog.Logger) {
	for _, path := range config.Paths {
		if manifest := filepath.Join(path, "spin.toml"); isFile(manifest) {
			log.Warn("a manifest grants things, so it counts only when it is named; serve it in place of its folder", "file", manifest)
		}
		file := filepath.Join(path, defaultConfigFile)
		if isFile(file) && config.FileIsOptional && !exists(config.File) {
			log.Warn("a runner.toml is read from the working folder only; name this one with --config to use it", "file", file)
		}
	}
}

// tidyDelay keeps the clean-up of the cache from slowing the first requests.
const tidyDelay = 50 * time.Millisecond

// tidyCache is the clean-up at start. Its failure harms no request, and a cache
// that cannot be written has been warned about if that mattered.
func tidyCache(disk *cache.Disk, limits cache.Limits) { _, _ = disk.Prune(limits) }

func reloadAll(server *runner.Server, front *frontend, log *slog.Logger) {
	if err := errors.Join(front.loadCertificate(), server.Reload(context.Background())); err != nil {
		log.Error("not reloaded", "error", err)
	} else {
		log.Info("reloaded")
	}
}

func drain(front *http.Server, server *runner.Server, timeout time.Duration, stop <-chan os.Signal, log *slog.Logger) error {
	log.Info("shutting down")
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	go func() {
		<-stop
		cancel()
	}()
	if errors.Join(front.Shutdown(ctx), server.Shutdown(ctx)) != nil {
		log.Warn("stopped before all requests had ended")
	}
	return nil
}
