package compiler

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const release = "test"

func TestMain(m *testing.M) {
	Isolate(release)
	os.Exit(m.Run())
}

func TestAChildGivesWhatThisProcessWould(t *testing.T) {
	binary, err := Run(t.Context(), Job{Step: Assemble}, []byte(`(module (func (export "f")))`))
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []Step{Compile, ValidateModule, ValidateComponent, Assemble} {
		for _, input := range [][]byte{binary, binary[:len(binary)-1], {0xff}, nil} {
			want, wantErr := Job{Step: step}.runHere(input)
			got, err := Run(t.Context(), Job{Step: step}, input)
			_, refused := errors.AsType[*Refusal](err)
			if !bytes.Equal(got, want) || refused != (wantErr != nil) || refused && err.Error() != wantErr.Error() {
				t.Errorf("step %d on %q: got %d bytes and %v, want %d and %v", step, input, len(got), err, len(want), wantErr)
			}
		}
	}
}

func TestAChildEndsForItsLimitsAndItsContext(t *testing.T) {
	large := []byte("(module " + strings.Repeat("(func)", 500_000) + ")")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	fails := func(ctx context.Context, p *pool, limits Limits, want string) {
		t.Helper()
		if _, err := p.run(ctx, Job{Step: Assemble, Limits: limits}, large); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	fails(ended, &pool{release: release}, Limits{}, "context canceled")
	fails(t.Context(), &pool{release: "another"}, Limits{}, "replaced by another release")
	if residentMemory() > 0 { // Only Linux tells.
		fails(t.Context(), &pool{release: release}, Limits{Memory: 1 << 20}, "ran out of memory (it took more than 1.0 MiB)")
	}
}

func TestALackOfMemoryIsKnownWhenThreadsTellOfItAtOnce(t *testing.T) {
	child := &process{cmd: exec.Command("false"), stderr: []byte("memory allocation of 480624memory allocation of  bytes failed")}
	_ = child.cmd.Run()
	if err := child.causeOfDeath(); !strings.Contains(err.Error(), "ran out of memory") {
		t.Errorf("got %v", err)
	}
}
