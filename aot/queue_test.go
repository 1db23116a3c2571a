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
		parallel, smallDone, _ := queue.admit(t.Context(), 1000)
		if smallDone(); parallel {
			t.Error("a small compile would queue in the thread pool")
		}
		firstDone()
		(<-admitted)()
	})
}

func TestEndingAContextEndsTheWaitAndTakesNoPlace(t *testing.T) {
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
