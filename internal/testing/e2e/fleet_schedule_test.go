//go:build fleet

package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestFleetEachTickRunsOnOneReplica(t *testing.T) {
	t.Parallel()
	r, p := startRedis(t, nil), withSharedCache(t)
	p.copy("modules/job.wasm", probe)
	p.write("runner.toml", "schedule-store = 'redis://"+r.address+"'\n[modules.job]\n"+everySecond)
	p.env = append(p.env, "RUNNER_REDIS_PASSWORD="+password)
	replicas := []*server{p.serve(), p.serve(), p.serve()}
	logs := func() (all string) {
		for _, s := range replicas {
			all += s.log()
		}
		return all
	}
	runMore := func() {
		before := len(ticksOf(logs(), "scheduled run succeeded"))
		replicas[0].until("more ticks have run", func() bool { return len(ticksOf(logs(), "scheduled run succeeded")) >= before+3 })
	}
	runMore()
	r.signal(syscall.SIGTERM)
	r.wait(0)
	replicas[0].says("scheduled run skipped", "the replicas cannot agree through schedule-store in runner.toml")
	r.start()
	runMore()
	ticks := ticksOf(logs(), "scheduled run succeeded")
	slices.Sort(ticks)
	equal(t, "ticks that have run twice", len(ticks)-len(slices.Compact(ticks)), 0)
}

func TestFleetRunsDoNotOverlapAcrossReplicas(t *testing.T) {
	t.Parallel()
	r, p := startRedis(t, nil), withSharedCache(t)
	p.copy("modules/job.wasm", probe)
	p.write("runner.toml", "schedule-store = '"+r.url()+"'\n[modules.job]\ntimeout = 0\nschedule-request = '/sleep?ms=3600000&log=1'\n"+everySecond)
	byHand := p.start("", "trigger", "job").says("falling asleep")
	s := p.serve()
	s.says(`cause="an earlier run has not ended"`).neverSaid("falling asleep")
	p.run(1, "trigger", "job").says("an earlier run has not ended")
	byHand.signal(syscall.SIGTERM)
	byHand.wait(1)
	s.says("falling asleep")

	s.signal(syscall.SIGKILL) // Its lease must run out by itself.
	s.wait(-1)
	p.serve().says("falling asleep")
	equal(t, "the log has the password", strings.Contains(s.output(), password), false)
}
