package p1

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/abi"
)

// maxUnsizedBody bounds an upload without a Content-Length. CGI must state the
// length before the guest starts, so such a body is held in memory.
const maxUnsizedBody = 16 << 20

// RunCGI has start run a preview 1 module as a CGI script, in the manner of WAGI.
func (s *Script) RunCGI(start func() error) error {
	return RunCGI(s.Host, func(streams wasi.CGIStreams) error {
		s.Attach(streams)
		return start()
	})
}

// Attach gives a script that has yet to start its arguments, variables and standard streams.
func (s *Script) Attach(streams wasi.CGIStreams) {
	var env []string
	for _, pair := range streams.Env {
		env = append(env, pair.Key+"="+pair.Value)
	}
	s.open(streams.Args, env, streams.Stdin, streams.Stdout)
}

// RunCGI answers the host's request with the output of a script of any kind, which run runs on these streams.
func RunCGI(h *wasi.Host, run func(wasi.CGIStreams) error) error {
	x := h.Exchange
	stdin, length := x.Body(h.Waiter), x.ContentLength
	defer func() { stdin.Close() }()
	if length < 0 {
		charge := h.Budget.Overhead()
		defer charge.Release()
		body, err := readUnsized(stdin, &charge)
		if err != nil {
			return err
		}
		stdin.Close()
		stdin, length = h.Immediate(bytes.NewReader(body)), int64(len(body))
	}
	output := &cgiOutput{host: h}
	args, env := cgiArgs(x.Request), cgiEnv(x.Request, length, h.Grants.Env)
	if x.CGI != nil {
		var more map[string]string
		args, more = x.CGI()
		maps.Copy(env, more)
	}
	err := run(wasi.CGIStreams{Args: args, Env: asPairs(env), Stdin: stdin, Stdout: output})
	switch {
	case !wasi.IsCleanExit(err):
		return err
	case output.pipe != nil:
		x.FinishBody()
	case len(output.head) > 0:
		return errors.New("the guest's output has no blank line after its CGI headers")
	}
	return nil
}

// readUnsized reads a whole body into memory, and charges for it. It returns a trap as an error, because it runs before
// the guest has been called, where nothing else would catch one.
func readUnsized(source exchange.Source, charge *exchange.Charge) (body []byte, err error) {
	defer abi.Catch(&err)
	for len(body) <= maxUnsizedBody {
		source.Await()
		data, err := source.Take(exchange.ChunkSize)
		if err == io.EOF {
			return body, nil
		}
		if err != nil {
			return nil, err
		}
		body = append(body, data...)
		charge.Set(cap(body))
	}
	return nil, fmt.Errorf("%w: a CGI module takes at most %d MiB without a Content-Length", exchange.ErrBodyTooLarge, maxUnsizedBody>>20)
}

func cgiArgs(r exchange.Request) []string {
	args := []string{cmp.Or(r.Prefix, "/")}
	if _, query, _ := strings.Cut(r.Target, "?"); query != "" {
		args = append(args, strings.Split(query, "&")...)
	}
	return args
}

func cgiEnv(r exchange.Request, length int64, granted [][2]string) map[string]string {
	path, query, _ := strings.Cut(r.Target, "?")
	decoded, _ := url.PathUnescape(path)
	scheme, defaultPort := "http", "80"
	if r.TLS {
		scheme, defaultPort = "https", "443"
	}
	server := url.URL{Host: r.Authority}
	env := map[string]string{}
	for name, values := range r.Header {
		// Proxy would become HTTP_PROXY, and an underscore could pose as a hyphen.
		if name != "Proxy" && !strings.Contains(name, "_") && !wasi.IsForbidden(name) {
			separator := ", "
			if name == "Cookie" {
				separator = "; "
			}
			env["HTTP_"+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))] = strings.Join(values, separator)
		}
	}
	for _, pair := range granted {
		env[pair[0]] = pair[1]
	}
	maps.Copy(env, map[string]string{
		"GATEWAY_INTERFACE": "CGI/1.1", "SERVER_SOFTWARE": "runner", "SERVER_PROTOCOL": r.Protocol,
		"SERVER_NAME": server.Hostname(), "SERVER_PORT": cmp.Or(server.Port(), defaultPort), "HTTP_HOST": r.Authority,
		"REQUEST_METHOD": r.Method, "REQUEST_URI": r.Target, "QUERY_STRING": query,
		"SCRIPT_NAME": r.Prefix, "PATH_INFO": decoded, "PATH_TRANSLATED": decoded,
		"REMOTE_ADDR": r.ClientIP, "REMOTE_HOST": r.ClientIP, "REMOTE_PORT": r.ClientPort,
		"CONTENT_LENGTH": strconv.FormatInt(max(length, 0), 10), "CONTENT_TYPE": r.Header.Get("Content-Type"),
		"X_FULL_URL":      scheme + "://" + r.Authority + r.Prefix + r.Target,
		"X_MATCHED_ROUTE": r.Prefix + "/...", "X_RAW_PATH_INFO": path,
	})
	if r.TLS {
		env["HTTPS"] = "on"
	}
	return env
}

func asPairs(env map[string]string) (list []wasi.Pair) {
	for _, name := range slices.Sorted(maps.Keys(env)) {
		// A NUL would end this variable and let the client start another.
		list = append(list, wasi.Pair{Key: name, Value: strings.ReplaceAll(env[name], "\x00", "%00")})
	}
	return list
}

// cgiOutput is a script's standard output: headers, a blank line, the body.
type cgiOutput struct {
	host    *wasi.Host
	head    []byte
	scanned int // the length of the complete lines in head
	pipe    *exchange.Pipe
}

func (o *cgiOutput) Available() (int, error) {
	if o.pipe == nil {
		return exchange.PipeCapacity, nil
	}
	return o.pipe.Available()
}

func (o *cgiOutput) Put(p []byte) error {
	if o.pipe != nil {
		return o.pipe.Put(p)
	}
	// A component may write any amount at once, of which only so much can be the head.
	looked := p[:min(len(p), wasi.MaxFieldsBytes+1)]
	o.head = append(o.head, looked...)
	for line := range bytes.Lines(o.head[o.scanned:]) {
		if line[len(line)-1] != '\n' {
			break
		}
		o.scanned += len(line)
		if len(bytes.TrimRight(line, "\r\n")) == 0 {
			o.respond(string(o.head[:o.scanned-len(line)]))
			body := p[len(looked)-(len(o.head)-o.scanned):]
			o.head = nil
			return o.pipe.Put(body)
		}
	}
	if len(o.head) > wasi.MaxFieldsBytes {
		panic(wasi.ErrFieldsTooLarge)
	}
	return nil
}

func (o *cgiOutput) respond(head string) {
	h := o.host
	fields, status := wasi.NewFields(h), 0
	defer fields.Drop()
	for line := range strings.Lines(head) {
		name, value, ok := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		if strings.EqualFold(name, "Status") {
			code, _, _ := strings.Cut(value, " ")
			number, err := strconv.ParseUint(code, 10, 16)
			status, ok = int(number), err == nil && number >= 100 && number <= 999
		} else if !wasi.IsForbidden(name) {
			err := fields.Append(name, []byte(value))
			if err == wasi.ErrFieldsTooLarge {
				panic(err)
			}
			ok = ok && err == nil
		}
		if !ok {
			panic(fmt.Errorf("the guest wrote %.80q where a CGI header belongs", strings.TrimSpace(line)))
		}
	}
	if status == 0 && len(fields.Get("location")) > 0 {
		status = http.StatusFound
	}
	declared, valid := fields.ContentLength()
	if !valid {
		panic(wasi.ErrMalformedLength)
	}
	o.pipe = h.NewPipe(declared, false)
	h.Exchange.Respond(cmp.Or(status, http.StatusOK), fields.Header(), o.pipe)
}
