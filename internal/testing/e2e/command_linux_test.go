package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestACommandComponentGetsItsGrants(t *testing.T) {
	t.Parallel()
	p, up := newProject(t), newUpstream(t, false)
	equal(t, "config", p.run(0, "run", "--config-var=colour=teal", command, "config", "colour").output(), "teal")
	p.run(1, "run", command, "config", "colour")
	p.run(0, "run", "--allow-host="+up.host, command, "fetch", up.host).says("GET /from-a-command")
	p.run(1, "run", command, "fetch", up.host).says("allow it with --allow-host")
	equal(t, "connections", up.connections.Load(), 1)
	p.run(0, "run", "--dir=.", command, "hoard")
	p.run(1, "run", command, "\xff").says("not UTF-8")
	input := string(randomBytes(1 << 20))
	equal(t, "standard input comes back", strings.HasSuffix(p.start(input, "run", command).wait(0).stdout.String(), input), true)
}

func TestACommandSeesTerminals(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	equal(t, "on pipes", p.run(0, "run", command, "terminals").output(), "- - -")

	keyboard := get(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	defer keyboard.Close()
	must(unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	terminal := get(os.OpenFile(fmt.Sprint("/dev/pts/", get(unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN))), os.O_RDWR|unix.O_NOCTTY, 0))
	defer terminal.Close()
	run := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), binary(), append([]string{"run"}, args...)...)
		cmd.Env, cmd.Stdin, cmd.Stdout = p.environment(), terminal, terminal
		return cmd
	}
	must(run(command, "terminals").Run())
	const want = "stdin stdout -"
	equal(t, "on a terminal", string(get(io.ReadAll(io.LimitReader(keyboard, int64(len(want)))))), want)

	// The exit code is the type of standard output: 2 is a character device.
	typeOfOutput := p.write("type.wat", `(module (import "wasi_snapshot_preview1" "fd_fdstat_get" (func $stat (param i32 i32) (result i32)))
		(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32))) (memory (export "memory") 1)
		(func (export "_start") (drop (call $stat (i32.const 1) (i32.const 0))) (call $exit (i32.load8_u (i32.const 0)))))`)
	p.run(0, "run", typeOfOutput)
	equal(t, "a core module on a terminal", fmt.Sprint(run(typeOfOutput).Run()), "exit status 2")

	var log strings.Builder
	waiting := run("--timeout=100ms", command)
	waiting.Stderr = &log
	equal(t, "a wait for the keyboard fails", waiting.Run() != nil, true)
	contains(t, log.String(), "ran out of time")
}
