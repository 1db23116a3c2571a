package aot

import (
	"fmt"
	"sync"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/compiler"
)

const (
	// recentBytes is how much each of the two generations may hold. A result over an eighth of that is not kept.
	recentBytes = 2 << 20
	resultCost  = 128
)

// recentJobs remembers small jobs that succeeded. Most of the small modules in an edited
// app, or in another from its toolchain, have just been compiled.
type recentJobs struct {
	mu         sync.Mutex
	young, old map[recentJob][]byte
	youngBytes int
}

type recentJob struct {
	settings string
	input    cache.Hash
}

// run returns a remembered result, or else calls do. The caller must not change the result. A nil r remembers
// nothing.
func (r *recentJobs) run(job compiler.Job, input []byte, do func() ([]byte, error)) ([]byte, error) {
	if r == nil || len(input) > smallSource {
		return do()
	}
	job.Compiler.Parallel = false // It does not change the result.
	key := recentJob{fmt.Sprint(job.Step, job.Compiler), cache.Sum(input)}
	output, known := r.get(key)
	if !known {
		var err error
		if output, err = do(); err != nil {
			return nil, err
		}
	}
	r.put(key, output)
	return output, nil
}

func (r *recentJobs) get(key recentJob) (output []byte, known bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if output, known = r.young[key]; !known {
		output, known = r.old[key]
	}
	return output, known
}

func (r *recentJobs) put(key recentJob, output []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.young[key]; known || len(output) > recentBytes/8 {
		return
	}
	if r.young == nil || r.youngBytes > recentBytes {
		r.old, r.young, r.youngBytes = r.young, map[recentJob][]byte{}, 0
	}
	r.young[key] = output
	r.youngBytes += len(output) + resultCost
}
