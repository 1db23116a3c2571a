package aot

import (
	"testing"
	"testing/synctest"
)

func TestCompilesStayWithinTheMemoryBudgetAndSmallOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 10 << 20
		queue := newCompileQueue(large*memoryPerByte*3/2, 2)
		_, firstDone := queue.admit(large)
		admitted := make(chan func(), 1)
		go func() {
			_, done := queue.admit(100 * large) // more than the whole budget
			admitted <- done
		}()
		synctest.Wait()
		if len(admitted) > 0 {
			t.Fatal("two large compiles run at once")
		}
		parallel, smallDone := queue.admit(1000)
		if smallDone(); parallel {
			t.Error("a small compile would queue in the thread pool")
		}
		firstDone()
		(<-admitted)()
	})
}
