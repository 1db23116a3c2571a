package compiler

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/transient"
)

const (
	niceness      = 10
	channelBuffer = 4 << 20
	maxStderr     = 4 << 10
)

// A process is a child as its parent sees it.
type process struct {
	cmd     *exec.Cmd
	channel *os.File
	// stderr may be read once exited is closed.
	stderr firstBytes
	exited chan struct{}
}

// firstBytes is a writer that keeps the first maxStderr bytes and discards the rest.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), maxStderr-len(*b))]...)
	return len(p), nil
}

func programInPath() (string, error) { return exec.LookPath(os.Args[0]) }

func startProcess() (*process, error) {
	path, err := executable()
	if err != nil {
		return nil, err
	}
	ours, theirs, err := newChannel()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	p := &process{channel: ours, exited: make(chan struct{})}
	p.cmd = &exec.Cmd{
		Path: path, Args: []string{os.Args[0], childArgument}, Stderr: &p.stderr, ExtraFiles: []*os.File{theirs},
		Stdin: strings.NewReader(""), Stdout: io.Discard, // An empty root has no /dev/null.
		// In a group of its own, it is not hit by a Ctrl-C that is meant for the parent.
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true},
	}
	if err := p.cmd.Start(); err != nil {
		_ = ours.Close()
		return nil, err
	}
	bug.Go(func() {
		defer close(p.exited)
		_ = p.cmd.Wait()
	}, nil)
	return p, nil
}

func newChannel() (ours, theirs *os.File, err error) {
	syscall.ForkLock.RLock() // No other child may inherit them.
	defer syscall.ForkLock.RUnlock()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	for _, end := range ends {
		unix.CloseOnExec(end)
		_ = unix.SetsockoptInt(end, unix.SOL_SOCKET, unix.SO_SNDBUF, channelBuffer)
	}
	_ = unix.SetNonblock(ends[0], true) // So that waiting takes no thread.
	return os.NewFile(uintptr(ends[0]), "compiler"), os.NewFile(uintptr(ends[1]), "parent"), nil
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) kill() { _ = p.cmd.Process.Kill() }

// end kills the child and waits for it, so that its memory is free.
func (p *process) end() {
	p.kill()
	<-p.exited
	_ = p.channel.Close()
}

var (
	rustPanic = lazy.Regexp(`panicked at [^\n]*\n([^\n]*)`)
	// Rust writes its message in pieces, which threads that fail at once interleave. Only the first piece is sure to be whole.
	outOfMemory = lazy.Regexp(`memory allocation of \d*( bytes failed)?|out of memory|cannot allocate memory`)
)

// causeOfDeath explains from its exit status and its stderr why the child died. It may be called only after end.
func (p *process) causeOfDeath() error {
	words, state := strings.TrimSpace(string(p.stderr)), p.cmd.ProcessState
	firstLine, _, _ := strings.Cut(words, "\n")
	const needsMemory = "the compiler ran out of memory (%s); give runner more, or precompile on a larger machine"
	switch panicked := rustPanic().FindStringSubmatch(words); {
	case state.ExitCode() == exitOtherRelease:
		return errors.New(firstLine)
	case state.ExitCode() == exitOverMemory:
		return fmt.Errorf(needsMemory, firstLine)
	case outOfMemory().MatchString(words):
		return transient.Mark(fmt.Errorf(needsMemory, outOfMemory().FindString(words)))
	case panicked != nil:
		return &Refusal{"the compiler panicked: " + panicked[1]}
	case words == "":
		return transient.Mark(fmt.Errorf("the compiler's process was ended (%v), perhaps for lack of memory", state))
	}
	return fmt.Errorf("the compiler crashed: %s", firstLine)
}
