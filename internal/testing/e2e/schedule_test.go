package e2e

import (
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// cronGuest takes Spin's cron events. It fails with the text "odd" at an odd second, and traps if the time is not in seconds.
const cronGuest = `(component
  (core module $m
    (memory (export "memory") 1)
    (data (i32.const 16) "\01\00\00\00\00\00\00\00\20\00\00\00\03\00\00\00odd")
    (func (export "handle") (param $time i64) (result i32)
      (if (i64.gt_u (i64.sub (local.get $time) (i64.const 1700000000)) (i64.const 9000000000)) (then unreachable))
      (i32.shl (i32.and (i32.wrap_i64 (local.get $time)) (i32.const 1)) (i32.const 4))))
  (core instance $i (instantiate $m))
  (type $metadata (record (field "timestamp" u64)))
  (type $error (variant (case "other" string)))
  (import "metadata" (type $m (eq $metadata)))
  (import "error" (type $e (eq $error)))
  (func (export "handle-cron-event") (param "metadata" $m) (result (result (error $e)))
    (canon lift (core func $i "handle") (memory (core memory $i "memory")))))`

const everySecond = "schedule = '* * * * * *'\n"

// ticksOf returns the ticks for which a log has a message.
func ticksOf(log, message string) (ticks []string) {
	for _, match := range regexp.MustCompile(`msg="`+message+`" module=\S+ tick=(\S+)`).FindAllStringSubmatch(log, -1) {
		ticks = append(ticks, match[1])
	}
	return ticks
}

func TestSchedulesRunCommandsHandlersAndCronExports(t *testing.T) {
	t.Parallel()
	p, up := withSharedCache(t), newUpstream(t, false)
	p.copy("modules/component.wasm", command)
	p.copy("modules/core.wasm", tool)
	p.copy("modules/handler.wasm", probe)
	p.copy("modules/refusing.wasm", probe)
	p.write("modules/cron.wat", cronGuest)
	p.write("runner.toml", "time-zone = 'Asia/Kolkata'\n[modules.component]\nenv = { KEY = 'granted' }\n"+everySecond+"[modules.core]\n"+everySecond+
		"[modules.cron]\n"+everySecond+"[modules.refusing]\nschedule-request = 'post /status?code=404'\n"+everySecond+
		"[modules.handler]\nallow-host = ['"+up.host+"']\nschedule-request = '/fetch?path=/&host="+up.host+"'\nschedule = ['@yearly', '*/2 * * * * *']")
	p.run(0, "precompile", "--require-cached=false")
	s := p.serve("--admin-addr=127.0.0.1:0")
	s.says("(* * * * * * Asia/Kolkata)", "(@yearly; */2 * * * * * Asia/Kolkata)", "KEY=granted")
	for _, name := range []string{"component", "core", "cron", "handler"} {
		s.says(`msg="scheduled run succeeded" module=` + name)
		s.wants("/"+name+"/", 404, "")
	}
	s.says(`error="the guest returned an error: odd"`, `error="POST /status was answered with 404"`)
	contains(t, s.log(), "RUNNER_SCHEDULED_TIME="+ticksOf(s.log(), "scheduled run succeeded")[0][:len("2026-01-01")], "+05:30")
	equal(t, "the handler has sent its request", up.connections.Load() > 0, true)
	contains(t, s.admin("/metrics"), `runner_ticks_total{module="refusing",outcome="succeeded"} 0`, `runner_requests_total{code="404",module="refusing"}`)
	s.until("it tells the last success", func() bool {
		return strings.Contains(s.admin("/metrics"), `runner_tick_last_success_timestamp_seconds{module="core"}`)
	})
}

func TestRunsDoNotOverlapAndADrainWaitsForOne(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/job.wasm", probe)
	p.write("runner.toml", "[modules.job]\nschedule-request = '/answer-then-work?ms=2500'\n"+everySecond)
	s := p.serve("--drain-timeout=1h")
	s.says(`msg="scheduled run skipped" module=job`, `cause="an earlier run has not ended"`)
	s.hangUp()
	s.until("a later run has begun", func() bool {
		_, later, _ := strings.Cut(s.log(), "scheduled run succeeded")
		return strings.Contains(later, "scheduled run skipped")
	})
	s.signal(syscall.SIGTERM)
	log := s.wait(0).log()
	ticks := ticksOf(log, "scheduled run succeeded")
	equal(t, "runs that have done all their work", strings.Count(log, "background work done"), len(ticks))
	equal(t, "the last has ended in the drain", len(ticks) >= 2, true)
	for i := 1; i < len(ticks); i++ {
		equal(t, "two runs are apart", get(time.Parse(time.RFC3339, ticks[i])).Sub(get(time.Parse(time.RFC3339, ticks[i-1]))) > 2*time.Second, true)
	}
	all := slices.Concat(ticks, ticksOf(log, "scheduled run skipped"))
	slices.Sort(all)
	equal(t, "no tick has come twice", len(slices.Compact(slices.Clone(all))), len(all))
}

func TestAReloadGivesAndTakesASchedule(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/job.wasm", probe)
	p.write("runner.toml", "[modules.job]\nschedule = '0 0 0 1 1 * 2001'")
	s := p.serve()
	p.write("runner.toml", "[modules.job]\ntimeout = '500ms'\nschedule-request = '/spin'\n"+everySecond)
	s.hangUp()
	s.says(`msg="scheduled run failed" module=job`, "ran out of time after 500ms", "guest-was=computing")
	p.write("runner.toml", "")
	s.hangUp()
	s.wants("/job/hello", 200, "")
	removed := time.Now().Add(time.Second) // The old module is closed a moment after the reload.
	time.Sleep(2500 * time.Millisecond)
	for _, tick := range ticksOf(s.log(), "scheduled run [a-z]+") {
		equal(t, "the tick "+tick+" has come before the reload", get(time.Parse(time.RFC3339, tick)).Before(removed), true)
	}
}

func TestTriggerFiresOneByHand(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.copy("modules/good.wasm", command)
	p.copy("modules/bad.wasm", probe)
	p.write("modules/broken.wasm", "not a module")
	p.run(1, "trigger", "good").says("no module has a schedule")
	p.write("runner.toml", "[modules.good]\nschedule = '@yearly'\n[modules.bad]\nschedule = '@yearly'\nschedule-request = '/trap'")
	p.run(0, "trigger", "good").says("RUNNER_SCHEDULED_TIME=", "scheduled run succeeded").neverSaid("broken")
	p.run(1, "trigger", "bad").says("bad: ", "unreachable")
	p.run(1, "trigger", "broken").says(`no module "broken" with a schedule, only bad, good`)
	p.run(1, "trigger", "good", "--schedule-store=redis://127.0.0.1:"+freePort()).says("cannot agree through --schedule-store").neverSaid("RUNNER_SCHEDULED_TIME")
}

func TestSpinsCronTrigger(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("cron.wat", cronGuest)
	const manifest = "spin_manifest_version = 2\n[application]\nname = 'jobs'\n[component.job]\nsource = 'cron.wat'\n[[trigger.cron]]\ncomponent = 'job'\n"
	p.write("spin.toml", manifest+"cron_expression = '0/2 * * * * * *'")
	p.run(0, "precompile", "spin.toml")
	s := p.serve("spin.toml")
	s.says(`msg="scheduled run succeeded" module=job`).neverSaid("odd")
	p.write("spin.toml", manifest+"cron_expression = '61 * * * * *'")
	p.run(1, "check", "spin.toml").says(`spin.toml:8: "61 * * * * *": "61" is not a second`)
}

func TestSchedulesThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.write("modules/job.wat", cronGuest)
	for table, want := range map[string]string{
		"":                                    "it takes cron events, and has no schedule",
		"schedule = 'nightly'":                `runner.toml:2: "nightly" is not a cron expression`,
		everySecond + "route = '/job'":        `runner.toml:3: module "job" has a schedule, so it cannot have route`,
		everySecond + "time-zone = 'Berlin'":  `runner.toml:3: "Berlin" is not a time zone`,
		everySecond + "schedule-request = ''": "is not a request such as",
		"schedule-request = '/'":              "has schedule-request, and no schedule",
	} {
		p.write("runner.toml", "[modules.job]\n"+table)
		p.run(1, "check").says(want)
	}
	p.write("runner.toml", "[modules.job]\nschedule-request = '/'\n"+everySecond)
	p.run(1, "trigger", "job").says("the module runs only on its schedule")
	p.write("modules/job.wat", "(component)")
	p.run(1, "check").says("nothing to run on a schedule")
	p.run(2, "check", "--schedule-store=memory:").says("not a URL such as redis://")
}
