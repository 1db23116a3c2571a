// Package invoke has the one function through which every guest runs: [Runtime.Invoke].
//
// A trigger is whatever makes a guest run: an HTTP request, a request from another module, a command, or a Go program's
// call to a plugin. It brings the input and takes the result. Invoke does all that is the same for each of them:
//
//  1. It starts the timeout.
//  2. It asks the trigger what its guest claims, which may wait for the module's code.
//  3. It admits the run, or queues it until there is room, or refuses it.
//  4. It lets the trigger run the guest.
//  5. It finds the root cause of a failure, logs what an operator can act on, and counts the run.
//
// A [Run] can outlast Invoke. An HTTP guest may go on working after its response has gone, and a plugin may still be
// writing a stream. So a run has parties: the trigger, which calls [Run.End], and a guest that [Run.Go] has started. The
// timeout lasts until all of them have ended, and the guest holds its ticket until it returns.
//
// The outcome of any run is an HTTP status code, whatever its trigger is. Logs and metrics then need only one vocabulary.
package invoke
