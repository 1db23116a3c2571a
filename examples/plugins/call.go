package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/runner/runner/runner/plugin"
)

// A call returns its results as a JSON list.
type call func(context.Context) (string, error)

// bindByName returns a call that is chosen at run time. words are the function's name, and then each argument as JSON.
func bindByName(p *plugin.Plugin, words []string) (call, error) {
	exports := p.Exports()
	at := slices.IndexFunc(exports, func(f plugin.Func) bool { return len(words) > 0 && strings.HasSuffix("#"+f.Name, "#"+words[0]) })
	if at < 0 || exports[at].Type == nil {
		return nil, errors.New("name a function that list shows, and that Go can call")
	}
	f := exports[at]
	if len(words) != f.Type.NumIn() { // The context comes first, in the place of the name.
		return nil, fmt.Errorf("%s is a %s", f.Name, f.WIT)
	}
	var args []reflect.Value
	for i, text := range words[1:] {
		arg := reflect.New(f.Type.In(i + 1))
		if err := json.Unmarshal([]byte(text), arg.Interface()); err != nil {
			return nil, fmt.Errorf("argument %d: %w", i+1, err)
		}
		args = append(args, arg.Elem())
	}
	fn := reflect.New(f.Type)
	return func(ctx context.Context) (string, error) {
		results := []any{}
		for _, result := range fn.Elem().Call(append([]reflect.Value{reflect.ValueOf(ctx)}, args...)) {
			results = append(results, result.Interface())
		}
		if err, failed := results[len(results)-1].(error); failed {
			return "", err
		}
		text, err := json.Marshal(results[:len(results)-1])
		return string(text), err
	}, p.Bind(f.Name, fn.Interface())
}
