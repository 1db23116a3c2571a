package plugin_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/runner/runner/runner/plugin"
)

func TestIntegersPassWithoutReflection(t *testing.T) {
	weighs(t, "s32", "i32", int32(math.MinInt32+100))
	weighs(t, "u32", "i32", uint32(math.MaxUint32-100))
	weighs(t, "s64", "i64", int64(math.MinInt64+100))
	weighs(t, "u64", "i64", uint64(math.MaxUint64-100))

	p := loadText(t, `(component (core module $M (func (export "f") (param i32) (result i32) (local.get 0))) (core instance $m (instantiate $M))
		(func (export "f") (param "c" char) (result char) (canon lift (core func $m "f"))))`, plugin.Config{})
	fails(t, second(bind[func(ctx, rune) (rune, error)](p, "f")(t.Context(), 0xd800)), "argument 1")
}

// weighs calls functions of each length, which give the sum of 7, their first argument, twice the second, and so on.
func weighs[T int32 | uint32 | int64 | uint64](t *testing.T, witType, coreType string, large T) {
	module, lifts, sum, params := "", "", "(T.const 7)", ""
	for count := range 4 {
		module += fmt.Sprintf(`(func (export "f%d") (param%s) (result T) %s)`, count, strings.Repeat(" T", count), sum)
		lifts += fmt.Sprintf(`(func (export "f%d") %s (result %s) (canon lift (core func $m "f%[1]d")))`, count, params, witType)
		sum, params = fmt.Sprintf("(T.add %s (T.mul (local.get %d) (T.const %d)))", sum, count, count+1), params+fmt.Sprintf(`(param "p%d" %s)`, count, witType)
	}
	module = strings.ReplaceAll(module, "T", coreType)
	for _, text := range []string{"(module " + module + ")", "(component (core module $M " + module + ") (core instance $m (instantiate $M))" + lifts + ")"} {
		in, c := get(loadText(t, text, plugin.Config{}).NewInstance(t.Context())), t.Context()
		returns(bind[func(ctx) (T, error)](in, "f0")(c))(t, 7)
		returns(bind[func(ctx, T) (T, error)](in, "f1")(c, large))(t, 7+large)
		returns(bind[func(ctx, T, T) (T, error)](in, "f2")(c, large, 1))(t, 9+large)
		returns(bind[func(ctx, T, T, T) (T, error)](in, "f3")(c, large, 1, 10))(t, 39+large)
	}
}
