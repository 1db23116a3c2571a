// Package exchange carries requests and responses between guests and the network:
// bodies, backpressure and deadlines. It knows no version of WASI.
//
// The handler's goroutine talks to the client while another runs the guest, so that a
// response can end before its guest does. What a guest must not do, and the end of its
// context, are panics with an error: its traps.
//
// # The states of an exchange
//
//	           Respond            head written          body ended          Close
//	awaiting ──────────▶ answered ────────────▶ streaming ────────▶ lingering ─────▶ closed
//	   │                    │                       │                                  ▲
//	   │ Fail, End, Stop    │ body failed, Stop     │ body failed, Stop                │
//	   └────────────────────┴──▶ Reply              └──▶ Abort ────────────────────────┤
//	                               └───────────────────────────────────────────────────┘
//
// The guest makes the first move, with Respond, Fail or End. The handler makes all others, in
// Relay. While it lingers, the response is complete and the guest may still read the request.
// After Close the guest may run on, but the client is gone for it. Stop may come from any
// goroutine in any state: it ends the context, and interrupts a read or write that is under way.
//
// # Who owns what
//
//	Nobody, once it may be queued   MaxBody, which is only read.
//	Nobody, once the guest starts   Request, which is only read.
//	The handler                     The ResponseWriter, Status, Sent, streaming, and the bytes that a Pipe has lent it.
//	The guest                       The Waiter, every Source, and a Pipe's length and unflushed.
//	Exchange.progressLock           progress, which the guest writes and the handler reads.
//	Pipe.mu                         The bytes on their way from the guest, and how they end.
//	requestBody.readLock            The request's Body and received. The guest holds it to read, or a
//	                                goroutine that reads ahead does, or at last the handler, to discard the rest.
//	requestBody.mu                  What has been read ahead, and whether the guest is reading.
//	connection.mu                   What Stop and Lag must know: which transfers are under way, and since when.
//	Upstreams.mu                    The queue of outgoing requests and all of their responses, which a
//	                                goroutine for each request fills.
//	Whatever holds memory           The Charge for it. budget.go has the rules.
//
// A charge may take Upstreams.mu to make room, so that lock is never held while another is taken.
// Only readLock is held while waiting for the network. Whoever changes something that
// another goroutine may be waiting for sends a signal afterwards, and the receiver looks again.
package exchange
