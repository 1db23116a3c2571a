package services

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/testing/wasitest"
)

func settings(given ...string) setting.Values { return wasitest.Settings(Settings(), given...) }

func TestNoSettingOrInterfaceIsListedTwice(t *testing.T) {
	count := map[string]int{}
	for _, row := range Settings() {
		count[row.Name]++
	}
	for _, one := range Interfaces() {
		count[one.Name]++
	}
	for name, times := range count {
		if times != 1 {
			t.Errorf("%s is there %d times", name, times)
		}
	}
	for _, name := range []string{"env", "allow-host", "data-dir", "config-var", "wasi:logging/logging", "spin:sqlite/sqlite@3.1.0"} {
		if count[name] == 0 {
			t.Errorf("%s is missing", name)
		}
	}
}

// A service finds its grant by its type, so two of one type would be mixed up.
func TestEachServiceHasAGrantOfItsOwnType(t *testing.T) {
	backends := wasitest.Must(Start(nil, wasitest.Process()))
	defer backends.Close()
	grants, types := backends.Grant(settings("env=A=1")), map[reflect.Type]bool{}
	for _, grant := range grants.OfServices {
		types[reflect.TypeOf(grant)] = true
	}
	if len(types) != len(backends) || fmt.Sprint(grants.Env) != "[[A 1]]" || grants.Chainer != nil {
		t.Errorf("%d services gave %+v", len(backends), grants)
	}
}

func TestKeepFollowsWhatAnyModuleIsGranted(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "data")
	synctest.Test(t, func(t *testing.T) {
		backends := wasitest.Must(Start(settings("data-dir="+folder), wasitest.Process()))
		defer backends.Close()
		keep := func(modules ...setting.Values) (text string) {
			all := backends.Keep(t.Context(), modules)
			synctest.Wait()
			for _, health := range all {
				text += fmt.Sprintf("%s %s %v; ", health.Kind, health.Name, health.IsUp())
			}
			return text
		}
		got := keep(settings())
		if _, err := os.Stat(folder); got != "" || !os.IsNotExist(err) {
			t.Errorf("without grants: got %q, and the folder has %v", got, err)
		}
		first, second := settings("keyvalue=a=memory:", "sqlite=db"), settings("keyvalue=b=memory:", "sqlite=db")
		if got := keep(first, second); got != "keyvalue a true; keyvalue b true; sqlite db true; " {
			t.Errorf("got %q", got)
		}
		if got := keep(settings("keyvalue=b=memory:")); got != "keyvalue b true; " {
			t.Errorf("after a reload: got %q", got)
		}
	})
}

func TestAStoreThatCannotBeOpenedIsDown(t *testing.T) {
	notAFolder := filepath.Join(t.TempDir(), "file")
	wasitest.Must(0, os.WriteFile(notAFolder, nil, 0o600))
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Second) }) // The probes notice at their next turn that the test has ended.
		log, process := &wasitest.Log{}, wasitest.Process()
		process.Log = log.Logger()
		backends := wasitest.Must(Start(settings("data-dir="+notAFolder), process))
		defer backends.Close()
		all := backends.Keep(t.Context(), []setting.Values{settings("keyvalue=a", "sqlite=db")})
		synctest.Wait()
		if len(all) != 2 || all[0].IsUp() || all[1].IsUp() || log.Count("cannot be opened") != 2 {
			t.Errorf("got %v, and the log has %q", all, log)
		}
	})
}
