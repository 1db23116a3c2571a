package cli

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// progress shows work under way when the output goes to a terminal. Elsewhere
// it prints only the lines of results.
type progress struct {
	mu   sync.Mutex
	bars *mpb.Progress
	all  *mpb.Bar
}

func newProgress(r *reader, label string, total int) *progress {
	p := &progress{}
	if total > 0 && !r.Bool("json") && term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" {
		p.bars = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(30))
		p.all = p.bars.AddBar(int64(total), mpb.BarRemoveOnComplete(),
			mpb.PrependDecorators(decor.Name(label+" "), decor.CountersNoUnit("%d/%d")),
			mpb.AppendDecorators(decor.Elapsed(decor.ET_STYLE_GO)))
	}
	return p
}

// line prints above the bars if file shares the terminal with them.
func (p *progress) line(file *os.File, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var to io.Writer = file
	if file == os.Stdout {
		to = &stdout
	}
	if p.bars != nil && term.IsTerminal(int(file.Fd())) {
		to = p.bars
	}
	fmt.Fprintln(to, printable(text))
}

// report prints how one item ended: value under --json, else text or the error.
func (p *progress) report(r *reader, value any, text string, err error) {
	if err != nil {
		p.line(os.Stderr, err.Error())
	}
	if r.Bool("json") {
		printJSON(value)
	} else if err == nil {
		p.line(os.Stdout, text)
	}
	if p.all != nil {
		p.all.Increment()
	}
}

// download returns a bar for one file: restart gives the writer that fills it.
func (p *progress) download(name string, size int64) (restart func() io.Writer, done func()) {
	if p.bars == nil {
		return func() io.Writer { return io.Discard }, func() {}
	}
	bar := p.bars.AddBar(0, mpb.BarRemoveOnComplete(),
		mpb.PrependDecorators(decor.Name(printable(name)+" ")), mpb.AppendDecorators(decor.CountersKibiByte("% .1f / % .1f")))
	bar.SetTotal(size, false)
	return func() io.Writer { bar.SetCurrent(0); return barWriter{bar} }, func() { bar.Abort(true) }
}

type barWriter struct{ bar *mpb.Bar }

func (w barWriter) Write(p []byte) (int, error) {
	w.bar.IncrBy(len(p))
	return len(p), nil
}

func (p *progress) wait() {
	if p.bars != nil {
		p.bars.Wait()
	}
}
