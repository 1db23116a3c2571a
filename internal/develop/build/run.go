package build

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/lazy"
)

const (
	// endTime is how long a command has to end by itself when it is stopped, before it is killed.
	endTime = time.Second
	// maxOutput is how much of a toolchain's output a [Failure] keeps.
	maxOutput = 256 << 10
)

// supervised runs its argument as a command, and kills its whole process group when descriptor 3 closes. That happens when
// runner ends, also by SIGKILL.
const supervised = `(trap '' TERM; read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec /bin/sh -c "$1" 3<&-`

// A Failure is a build that has not made its module.
type Failure struct {
	Module string
	// Cause is one line. Output is what the toolchain has printed, without its colours.
	Cause  error
	Output string
}

func (f *Failure) Error() string {
	return fmt.Sprintf("%s: the build has failed: %v", f.Module, f.Cause)
}
func (f *Failure) Unwrap() error { return f.Cause }

// Run runs the commands with these variables, and copies their output to out as it comes. The error is a [*Failure], or
// the cause of ctx's end. When it returns, the commands and all of their children have been ended.
func (r *Recipe) Run(ctx context.Context, env []string, out io.Writer) error {
	var kept transcript
	err := r.runCommands(ctx, env, io.MultiWriter(&kept, out))
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err == nil {
		return nil
	}
	output := withoutEscapes().ReplaceAllString(kept.String(), "")
	if advice := adviceOn(output); advice != "" {
		err = fmt.Errorf("%w; %s", err, advice)
	}
	return &Failure{Module: r.Module, Cause: err, Output: output}
}

// withoutEscapes matches a terminal's colours, cursor moves and links.
var withoutEscapes = lazy.Regexp(`\x1b\[[0-9;?]*[A-Za-z]|\x1b\][^\x07\x1b]*(\x07|\x1b\\)`)

func (r *Recipe) runCommands(ctx context.Context, env []string, out io.Writer) error {
	if info, err := os.Stat(r.Dir); err != nil || !info.IsDir() {
		return fmt.Errorf("its workdir %s is not a folder", r.Dir)
	}
	// Few toolchains make the folder of their output. If this fails, so will they.
	folder := filepath.Dir(r.Output)
	if _, isInside := fileset.PathInside(r.AppDir, filepath.Dir(folder)); r.Output != "" && isInside {
		_ = os.Mkdir(folder, 0o777)
	}
	for _, command := range r.Commands {
		if err := runCommand(ctx, command, r.Dir, env, out); err != nil {
			return fmt.Errorf("`%s`: %w", command, err)
		}
	}
	if _, err := os.Stat(r.Output); r.Output != "" && err != nil {
		return fmt.Errorf("`%s` has succeeded and has not written %s", r, r.Output)
	}
	return nil
}

func runCommand(ctx context.Context, command, dir string, env []string, out io.Writer) error {
	lifeline, held, err := os.Pipe()
	if err != nil {
		return err
	}
	defer lifeline.Close()
	defer held.Close()
	output, input, err := os.Pipe()
	if err != nil {
		return err
	}
	defer output.Close()

	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", supervised, "sh", command)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = dir, env, input, input, []*os.File{lifeline}
	// In a session of its own, it can be ended as a whole, and cannot wait for an answer from the terminal.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	var strays []int
	cmd.Cancel = func() error {
		strays = familyOf(cmd.Process.Pid) // A child that has left the group is known only by its parent, which is about to end.
		return signalAll(cmd.Process.Pid, strays, syscall.SIGTERM)
	}
	cmd.WaitDelay = endTime
	err = cmd.Start()
	if _ = input.Close(); err != nil {
		return err
	}
	copied := make(chan struct{})
	bug.Go(func() {
		defer close(copied)
		_, _ = io.Copy(out, output)
	}, nil)
	err = cmd.Wait()
	_ = signalAll(cmd.Process.Pid, append(strays, familyOf(cmd.Process.Pid)...), syscall.SIGKILL)
	// The output ends when they have all died, unless a daemon that has left the session still holds it.
	_ = output.SetReadDeadline(time.Now().Add(endTime))
	<-copied
	return err
}

// signalAll sends a signal to the group of a leader, and to some processes besides.
func signalAll(leader int, others []int, signal syscall.Signal) error {
	for _, other := range others {
		_ = syscall.Kill(other, signal) // It may have ended.
	}
	if err := syscall.Kill(-leader, signal); !errors.Is(err, syscall.ESRCH) {
		return err
	}
	return os.ErrProcessDone
}

// A transcript keeps the start and the end of what is written to it. A compiler's first error matters most, and a script's last.
type transcript struct {
	start, end []byte
	hasGap     bool
}

func (t *transcript) Write(p []byte) (int, error) {
	const half = maxOutput / 2
	fits := min(half-len(t.start), len(p))
	t.start, t.end = append(t.start, p[:fits]...), append(t.end, p[fits:]...)
	if excess := len(t.end) - half; excess > 0 {
		t.end, t.hasGap = t.end[excess:], true
	}
	return len(p), nil
}

func (t *transcript) String() string {
	gap := ""
	if t.hasGap {
		gap = "\n[some of the output is left out here]\n"
	}
	return strings.ToValidUTF8(string(t.start)+gap+string(t.end), "\uFFFD")
}
