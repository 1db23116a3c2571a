package cli

import (
	"fmt"
	"io"
	"sync"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// progress shows work under way when the output goes to a terminal. Elsewhere
// it prints only the lines of results.
type progress struct {
	*run
	mu   sync.Mutex
	bars *mpb.Progress
	all  *mpb.Bar
}

func (r *run) newProgress(label string, total int) *progress {
	p := &progress{run: r}
	if total > 0 && !jsonOutput.In(r.settings) && isTerminal(r.stderr) && r.env.Get("TERM") != "dumb" {
		p.bars = mpb.New(mpb.WithOutput(r.stderr), mpb.WithWidth(30))
		p.all = p.bars.AddBar(int64(total), mpb.BarRemoveOnComplete(),
			mpb.PrependDecorators(decor.Name(label+" "), decor.CountersNoUnit("%d/%d")),
			mpb.AppendDecorators(decor.Elapsed(decor.ET_STYLE_GO)))
	}
	return p
}

// line prints above the bars if the stream shares the terminal with them.
func (p *progress) line(to io.Writer, sharesTerminal bool, text string) {
	if p.bars != nil && sharesTerminal {
		to = p.bars
	}
	fmt.Fprintln(to, printable(text))
}

// report prints how one item ended: value under --json, else text or the error. Any goroutine may call it.
func (p *progress) report(value any, text string, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil {
		p.line(p.stderr, true, p.errorText(err))
	}
	if jsonOutput.In(p.settings) {
		p.printJSON(value)
	} else if err == nil {
		p.line(p.stdout, isTerminal(p.stdout.to), text)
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
		p.all.Abort(true) // After a failure it is not complete, and would be waited for.
		p.bars.Wait()
	}
}
