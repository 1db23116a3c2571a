package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A launcher is a server's command line, less its address.
type launcher []string

func ours(args ...string) launcher { return append(launcher{runnerBinary, "serve"}, args...) }

// installed is the build that `go install` makes. It gets a cache of its own, as it would have on a user's machine.
func installed(args ...string) launcher {
	return append(launcher{installedBinary, "serve", "--cache-dir", scratch()}, args...)
}

func peer(args ...string) launcher { return append(launcher{"wasmtime", "serve", "-Scli"}, args...) }

type server struct {
	cmd     *exec.Cmd
	url     string
	started time.Time
	output  string // a file, since a pipe would cost the server a reader
}

var client = &http.Client{Timeout: 5 * time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}

func freeAddress() string {
	listener := get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

func (l launcher) start() *server {
	address := freeAddress()
	return startOn(address, slices.Insert(slices.Clone(l), slices.Index(l, "serve")+1, "--addr", address)...)
}

// startOn starts a command that will listen on address.
func startOn(address string, args ...string) *server {
	output := get(os.CreateTemp(work, "log"))
	defer output.Close()
	s := &server{cmd: exec.Command(args[0], args[1:]...), url: "http://" + address, output: output.Name()}
	s.cmd.Stdout, s.cmd.Stderr, s.started = output, output, time.Now()
	must(s.cmd.Start())
	return s
}

func (s *server) stop() {
	_ = s.cmd.Process.Kill()
	_ = s.cmd.Wait()
}

// await asks for path until the answer starts with want.
func (s *server) await(path, want string) {
	pause := 200 * time.Microsecond
	for start := time.Now(); time.Since(start) < 3*time.Minute; {
		response, err := client.Get(s.url + path)
		if err == nil {
			body, _ := io.ReadAll(response.Body)
			_ = response.Body.Close()
			if response.StatusCode == http.StatusOK && strings.HasPrefix(string(body), want) {
				return
			}
			pause = max(pause, 2*time.Millisecond)
		} else if !errors.Is(err, syscall.ECONNREFUSED) {
			must(err)
		}
		// Asking often would take a core from the server; this errs by 1% at most.
		time.Sleep(max(pause, time.Since(start)/100))
	}
	must(fmt.Errorf("%v never answered %q:\n%s", s.cmd.Args, want, get(os.ReadFile(s.output))))
}

// checkEcho fails unless body comes back unchanged.
func (s *server) checkEcho(body []byte) {
	response := get(client.Post(s.url, "application/octet-stream", bytes.NewReader(body)))
	defer response.Body.Close()
	if !bytes.Equal(get(io.ReadAll(response.Body)), body) {
		must(fmt.Errorf("%v did not echo %d bytes", s.cmd.Args, len(body)))
	}
}

// memory returns a field of /proc/PID/status, such as VmRSS, in MiB.
func (s *server) memory(field string) float64 { return s.status(field) / 1024 }

func (s *server) status(field string) float64 {
	status := get(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid)))
	return get(strconv.ParseFloat(string(regexp.MustCompile(field + `:\s+(\d+)`).FindSubmatch(status)[1]), 64))
}

func output(name string, args ...string) string {
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		must(fmt.Errorf("%s %v: %w\n%s", name, args, err, out))
	}
	return strings.TrimSpace(string(out))
}

func millisecondsSince(start time.Time) float64 {
	return float64(time.Since(start).Microseconds()) / 1000
}

// alternate runs the measurements in turn, so that a noisy minute hits them all.
func alternate(n int, measurements ...func() float64) []samples {
	results := make([]samples, len(measurements))
	for range n {
		for i, measure := range measurements {
			results[i] = append(results[i], measure())
		}
	}
	return results
}
