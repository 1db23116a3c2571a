package capi

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/wasm/component"
)

// The scan of instructions is pure Go. It is tested here because wasmtime is its oracle.

// moduleWith returns a module that has one of everything, and a function with this code after an unreachable.
func moduleWith(code []byte) []byte {
	const (
		before = "\x00asm\x01\x00\x00\x00" + "\x01\x04\x01\x60\x00\x00" + "\x03\x02\x01\x00" + "\x04\x04\x01\x70\x00\x01" + "\x05\x03\x01\x00\x01" +
			"\x0d\x03\x01\x00\x00" + "\x06\x06\x01\x7f\x01\x41\x00\x0b" + "\x09\x05\x01\x01\x00\x01\x00" + "\x0c\x01\x01"
		after = "\x0b\x03\x01\x01\x00"
		// With these, a scan that is one byte off meets the end of a block too early or too late.
		opening, closing = "\x01\x01\x7f" + "\x02\x40\x00", "\x0b\x0b"
	)
	body := slices.Concat([]byte(opening), code, []byte(closing))
	section := append(binary.AppendUvarint([]byte{1}, uint64(len(body))), body...)
	return slices.Concat(binary.AppendUvarint([]byte(before+"\x0a"), uint64(len(section))), section, []byte(after))
}

// For each opcode, wasmtime says how many bytes of immediates it takes. The scan must accept that many, and not one fewer.
func TestTheScanAgreesWithWasmtimeOnEveryOpcode(t *testing.T) {
	t.Parallel()
	var opcodes [][]byte
	for op := range 0xfb {
		opcodes = append(opcodes, []byte{byte(op)})
	}
	for prefix, count := range map[byte]int{0xfc: 0x30, 0xfd: 0x150, 0xfe: 0x80} {
		for op := range count {
			opcodes = append(opcodes, binary.AppendUvarint([]byte{prefix}, uint64(op)))
		}
	}
	isRead := func(code []byte) bool {
		_, state := component.ExposeState(moduleWith(code))
		return state.Obstacle != component.UnknownState
	}
	// sequel is a vector and a return, which drops any result. It is not valid if any of it is taken for an immediate.
	sequel := "\xfd\x0c" + strings.Repeat("\xff", 16) + "\x0f"
	valid := 0
	for _, opcode := range opcodes {
		// Zeroes suit every immediate but the alignment of an atomic access.
	search:
		for length := range 17 {
			for alignment := range byte(4) {
				code := append(slices.Clone(opcode), make([]byte, length)...)
				if alignment > 0 && (opcode[0] != 0xfe || length != 2) {
					break
				} else if alignment > 0 {
					code[len(opcode)] = alignment
				}
				if ValidateModule(moduleWith(slices.Concat(code, []byte(sequel)))) != nil {
					continue
				}
				if valid++; !isRead(code) || length > 0 && isRead(code[:len(code)-1]) {
					t.Errorf("% x has %d bytes of immediates, and the scan does not agree", opcode, length)
				}
				break search
			}
		}
	}
	if valid < 500 {
		t.Errorf("wasmtime accepts only %d of the opcodes", valid)
	}
}

func TestWhatAModuleExposes(t *testing.T) {
	t.Parallel()
	const globals = `(global (mut i32) (i32.const 0)) (global (mut i32) (i32.const 0))`
	const setsSecond = `(global.set 1 (i32.const 36))`
	for text, want := range map[string]string{
		``:                                      "{ [] [] [] []}",
		`(memory 1) (memory (export "own") 1)`:  "{ [runner:state:0 own] [] [] []}",
		`(import "a" "b" (memory 1))` + globals: "{ [] [] [] []}",
		globals + `(func ` + setsSecond + `)`:   "{ [] [runner:state:0] [] []}",
		`(data "") (func (data.drop 0))`:        "{segments [] [] [] []}",
		`(func (drop (ref.i31 (i32.const 0))))`: "{gc-heap [] [] [] []}",
		`(import "a" "b" (global (mut funcref))) (func (global.set 0 (ref.null func)))`:                                              "{ [] [] [runner:state:0] []}",
		`(table 1 funcref) (table (export "t") 1 (ref null func)) (func (table.copy 1 0 (i32.const 0) (i32.const 0) (i32.const 0)))`: "{ [] [] [] [t]}",
		// Each of these has immediates that are not plain numbers, with the opcode of global.set among them.
		globals + `(func
			(drop (select (result (ref null func)) (ref.null func) (ref.null func) (i32.const 36)))
			(drop (block (result (ref null 0)) (ref.null 0)))
			(block (block (br_table 0 1 0 (i32.const 36))))
			(block (try_table (catch_all 0) (nop)))
			(drop (f64.const 0x1.0000000000024p0)) ` + setsSecond + `)`: "{ [] [runner:state:0] [] []}",
		`(import "a" "b" (memory 1)) (import "a" "c" (memory i64 1))` + globals + `(func
			(drop (i32.load 1 offset=0x2400000024 (i64.const 0))) ` + setsSecond + `)`: "{ [] [runner:state:0] [] []}",
		strings.Repeat(`(memory 0)`, 3): "{ [runner:state:0 runner:state:1 runner:state:2] [] [] []}",
	} {
		exposed, state := component.ExposeState(get(TextToBinary([]byte("(module " + text + ")"))))
		if got := fmt.Sprint(state); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
		if err := ValidateModule(exposed); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}
