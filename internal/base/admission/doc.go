// Package admission decides who may run now. It knows no HTTP and no wasmtime.
//
// A [Supply] is a limited amount of one thing, such as concurrency slots, pool slots or threads. A [Ticket] stands for
// one request or one idle instance, and has a [Claim] on each supply that it needs. The [Gate] gives a ticket all of
// its claims at once, or queues it. Queued tickets are admitted in order of arrival, except that one which fits may
// pass one which does not. A claim fits if enough is free and its module stays within its share; supply.go has that rule.
//
// # The states of a ticket
//
//	            Enter, if it fits
//	outside ──┬──────────────────────────────────▶ inside
//	          │ Enter               another leaves   ▲
//	          ├───────────▶ queued ──────────────────┘
//	          │ EnterIdle           a request lacks what it holds
//	          └───────────▶ idle ────────────────▶ evicted
//
// A ticket that is inside may trade its claims for others, as a request does whose response becomes a stream.
//
// Leave returns a ticket from any state to outside, and only its holder calls it. The gate never takes back what a
// ticket holds. It asks the ticket's [Client] to stop, and the claims are free once the holder has left. It asks that
// of an idle instance that is in a request's way, and of a slow client whose slots a queued request could use.
//
// # How the queue avoids a scan
//
// Queued tickets with the same module, claims and sharing form a class. If the first of a class does not fit, none
// does, so only the first is ever looked at. Each class is parked on one supply that it lacks, under the amount that
// must be free before its claim can fit. When a ticket leaves, the gate looks only at the supplies that it gave back,
// and there only at classes whose amount is now free, earliest first. Such a class either has its first ticket
// admitted, or is parked on the next supply that it lacks.
//
// So the cost of leaving does not depend on how many tickets wait. It is logarithmic in the number of classes, for
// each ticket that is admitted and each class that moves to another supply.
//
// # What must hold
//
// Gate.mu guards the gate, every supply that its tickets claim, and the unexported fields of those tickets. Whenever
// it is not held:
//
//   - No queued ticket fits.
//   - Every class lacks the supply on which it is parked. The amount under which it is parked is more than is free,
//     and no more than it really needs.
//   - Every idle ticket that holds some of a supply on which a class is parked has been evicted.
package admission
