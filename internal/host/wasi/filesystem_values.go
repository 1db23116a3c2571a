package wasi

import (
	"io/fs"
	"strings"
	"time"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/wasm/wit"
)

// A FileType is a version's descriptor-type. Named takes one of [FileTypeNames], or "unknown".
type FileType[Self any] interface{ Named(string) Self }

// FileTypeNames lists the kinds of file in the order of the WIT.
func FileTypeNames() []string {
	return strings.Fields("block-device character-device directory fifo symbolic-link regular-file socket")
}

// FileTypeOf returns a type as the WIT names it and as preview 1 numbers it.
func FileTypeOf(mode fs.FileMode) (string, uint8) {
	switch mode.Type() {
	case 0:
		return "regular-file", 4
	case fs.ModeDir:
		return "directory", 3
	case fs.ModeSymlink:
		return "symbolic-link", 7
	case fs.ModeDevice:
		return "block-device", 1
	case fs.ModeDevice | fs.ModeCharDevice:
		return "character-device", 2
	case fs.ModeSocket:
		return "socket", 6
	case fs.ModeNamedPipe:
		return "fifo", 0
	}
	return "unknown", 0
}

func kindOf[Kind FileType[Kind]](mode fs.FileMode) (kind Kind) {
	name, _ := FileTypeOf(mode)
	return kind.Named(name)
}

// An Instant is a version's record for a time of day.
type Instant[Self any] interface {
	Of(time.Time) Self
	Time() time.Time
}

type descriptorStat[Kind, When any] struct {
	Type     Kind             `wit:"type"`
	Links    uint64           `wit:"link-count"`
	Size     uint64           `wit:"size"`
	Accessed wit.Option[When] `wit:"data-access-timestamp"`
	Modified wit.Option[When] `wit:"data-modification-timestamp"`
	Changed  wit.Option[When] `wit:"status-change-timestamp"`
}

func describe[Kind FileType[Kind], When Instant[When]](s sandboxfs.Stat, err error) (descriptorStat[Kind, When], error) {
	var when When
	return descriptorStat[Kind, When]{
		kindOf[Kind](s.Type), s.Links, s.Size, wit.Some(when.Of(s.Accessed)), wit.Some(when.Of(s.Modified)), wit.Some(when.Of(s.Changed)),
	}, FileError(err)
}

type advice string

func (advice) EnumCases() []string {
	return strings.Fields("normal sequential random will-need dont-need no-reuse")
}

type descriptorFlags uint8

const (
	mayRead descriptorFlags = 1 << iota
	mayWrite
	fileIntegritySync
	dataIntegritySync
	requestedWriteSync
	mayMutateDirectory

	anySync = fileIntegritySync | dataIntegritySync | requestedWriteSync
)

func (descriptorFlags) FlagNames() []string {
	return strings.Fields("read write file-integrity-sync data-integrity-sync requested-write-sync mutate-directory")
}

type pathFlags uint8

func (pathFlags) FlagNames() []string { return []string{"symlink-follow"} }
func (f pathFlags) follows() bool     { return f != 0 }

type openFlags uint8

const (
	openCreate openFlags = 1 << iota
	openDirectory
	openExclusive
	openTruncate
)

func (openFlags) FlagNames() []string { return strings.Fields("create directory exclusive truncate") }

type newTimestamp[When Instant[When]] wit.Variant

func (newTimestamp[When]) Cases() []wit.Variant {
	var when When
	return append(wit.Plain("no-change", "now"), wit.Variant{Case: "timestamp", Payload: when})
}

// time returns the zero time for no change.
func (t newTimestamp[When]) time() time.Time {
	if given, ok := t.Payload.(When); ok {
		return given.Time()
	}
	if t.Case == "now" {
		return time.Now()
	}
	return time.Time{}
}
