//go:build wasip1

package main

import (
	"structs"
	"unsafe"
)

// A returnArea is where the host leaves a result that is more than one number.
type returnArea struct {
	_     structs.HostLayout
	_     [0]uint64 // for its alignment
	words [10]uint32
}

// result must not be on the stack, which may move when the host calls allocate.
var result returnArea

// payload is the number or the handle that follows the tag.
func (r *returnArea) payload() uint32 { return r.words[1] }

// tag says which case a variant, an option or a result has.
func (r *returnArea) tag() int { return int(byte(r.words[0])) }

func (r *returnArea) list(i int) []byte { return take(r.words[i]) }

func (r *returnArea) optionalText() string {
	if r.tag() == 0 {
		return ""
	}
	return string(r.list(1))
}

// lent keeps what the host has asked for from being collected, by its address.
var lent = map[uint32][]byte{}

// allocate gives the host memory for a list or a string. It never asks to resize one that is UTF-8.
//
//lint:ignore U1000 The host calls it.
//go:wasmexport cabi_realloc
func allocate(_, _, _, size uint32) uint32 {
	block := make([]byte, size, (size+8)&^7) // Go aligns a multiple of 8 bytes to 8.
	address := uint32(uintptr(unsafe.Pointer(unsafe.SliceData(block))))
	lent[address] = block
	return address
}

func take(address uint32) []byte {
	block := lent[address]
	delete(lent, address)
	return block
}

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-request.method
func requestMethod(request uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-request.authority
func requestAuthority(request uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-request.path-with-query
func requestTarget(request uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-request.headers
func requestHeaders(request uint32) uint32

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-request.consume
func requestConsume(request uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]incoming-request
func dropRequest(request uint32)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-body.stream
func bodyStream(body uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]incoming-body
func dropBody(body uint32)

//go:wasmimport wasi:http/types@0.2.0 [constructor]fields
func newFields() uint32

//go:wasmimport wasi:http/types@0.2.0 [method]fields.append
func fieldsAppend(fields uint32, name, value string, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [method]fields.entries
func fieldsEntries(fields uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]fields
func dropFields(fields uint32)

//go:wasmimport wasi:http/types@0.2.0 [constructor]outgoing-response
func newResponse(fields uint32) uint32

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-response.set-status-code
func setStatus(response, status uint32) uint32

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-response.body
func responseBody(response uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [static]response-outparam.set
func setOutparam(outparam, isError, response, _ uint32, _ uint64, _, _, _, _ uint32)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-body.write
func bodyWrite(body uint32, to *returnArea)

//go:wasmimport wasi:http/types@0.2.0 [static]outgoing-body.finish
func finishBody(body, hasTrailers, trailers uint32, to *returnArea)

//go:wasmimport wasi:io/streams@0.2.0 [method]input-stream.blocking-read
func blockingRead(stream uint32, most uint64, to *returnArea)

//go:wasmimport wasi:io/streams@0.2.0 [resource-drop]input-stream
func dropInputStream(stream uint32)

//go:wasmimport wasi:io/streams@0.2.0 [method]output-stream.blocking-write-and-flush
func blockingWrite(stream uint32, data string, to *returnArea)

//go:wasmimport wasi:io/streams@0.2.0 [resource-drop]output-stream
func dropOutputStream(stream uint32)
