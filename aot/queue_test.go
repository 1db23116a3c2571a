package aot

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestCompilesStayWithinTheMemoryBudgetAndSmallOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 10 << 20
		queue := newCompileQueue(large*memoryPerByte*3/2, 2)
		_, firstDone, _ := queue.admit(t.Context(), large)
		admitted := make(chan func(), 1)
		go func() {
			_, done, _ := queue.admit(t.Context(), 100*large) // more than the whole budget
			admitted <- done
		}()
		synctest.Wait()
		if len(admitted) > 0 {
			t.Fatal("two large compiles run at once")
		}
		parallel, smallDone, _ := queue.admit(t.Context(), smallSource)
		if smallDone(); parallel {
			t.Error("a small compile would queue in the thread pool")
		}
		firstDone()
		(<-admitted)()
	})
}

func TestEndingAContextEndsTheWaitAndTakesNoSlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 10 << 20
		queue := newCompileQueue(large*memoryPerByte, 2)
		_, firstDone, _ := queue.admit(t.Context(), large)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, _, err := queue.admit(ctx, large); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
		firstDone()
		if _, _, err := queue.admit(t.Context(), large); err != nil { // The bubble fails if this waits.
			t.Fatal(err)
		}
	})
}

func TestASmallCompileUsesAllCoresOnlyWhileTheyAreFree(t *testing.T) {
	queue := newCompileQueue(1<<30, 4)
	admit := func(size int64, want bool) (done func()) {
		t.Helper()
		parallel, done, _ := queue.admit(t.Context(), size)
		if parallel != want {
			t.Errorf("%d bytes: parallel is %v", size, parallel)
		}
		return done
	}
	admit(minParallelCode-1, false)()
	firstDone := admit(minParallelCode, true)
	admit(smallSource, false)()
	firstDone()
	admit(smallSource, true)()
}
