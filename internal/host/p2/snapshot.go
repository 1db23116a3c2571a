package p2

import "github.com/runner/runner/internal/wasm/abi"

// These implement [abi.Restorable] for what a language's runtime keeps from one request to the next: the standard streams,
// timers, and handles that it has merely not dropped yet. Any other stream belongs to a body, a file or a socket.

// Restorer implements [abi.Restorable].
func (s *InputStream) Restorer() func(abi.Environment) abi.Resource {
	if !s.isStdin {
		return nil
	}
	return func(host abi.Environment) abi.Resource { return stdin(host.(*Host)) }
}

// Restorer implements [abi.Restorable].
func (s *OutputStream) Restorer() func(abi.Environment) abi.Resource {
	reopen := s.reopen
	if reopen == nil {
		return nil
	}
	return func(host abi.Environment) abi.Resource { return reopen(host.(*Host)) }
}

// Restorer implements [abi.Restorable]. A timer keeps its deadline. Any other pollable is ready: a handler's standard streams
// always are, and with any other parent still open there is no snapshot.
func (p *Pollable) Restorer() func(abi.Environment) abi.Resource {
	var restored Pollable
	if p.Event == nil {
		restored.Wait = p.Wait
	}
	return func(abi.Environment) abi.Resource { return new(restored) }
}

// Restorer implements [abi.Restorable].
func (r *incomingRequest) Restorer() func(abi.Environment) abi.Resource { return abi.Expire(r) }

// Restorer implements [abi.Restorable].
func (e *ioError) Restorer() func(abi.Environment) abi.Resource { return abi.Expire(e) }
