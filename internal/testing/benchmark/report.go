package main

import (
	"fmt"
	"html"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/cpuid/v2"
	"github.com/pbnjay/memory"
)

type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

func number(n float64) string {
	if n >= 100 {
		return humanize.Comma(int64(math.Round(n)))
	}
	return fmt.Sprintf("%.3g", n)
}

func (s samples) text(unit string) string {
	return strings.TrimSpace(strings.Replace(number(s.median())+" "+unit, " /", "/", 1))
}

// A target bounds a ratio; a bound of 0 means that the row is only reported.
type target struct {
	bound          float64
	higherIsBetter bool
	// isInManual marks the few rows that go into docs/performance.md.
	isInManual bool
}

func atMost(bound float64) target  { return target{bound: bound} }
func atLeast(bound float64) target { return target{bound: bound, higherIsBetter: true} }

func (t target) inManual() target {
	t.isInManual = true
	return t
}

// A row compares runner's samples for some work with those of what it is measured against.
type row struct {
	work, against, unit string
	ours, theirs        samples
	target
}

// ratios pairs each of our samples with the one of theirs that was taken beside it. A budget is a single sample.
func (r row) ratios() (ratios samples) {
	for i, ours := range r.ours {
		ratios = append(ratios, ours/r.theirs[i%len(r.theirs)])
	}
	return ratios
}

func (r row) ratio() float64 { return r.ratios().median() }

func (r row) ratioText() string {
	digits, ratios := 2, r.ratios()
	if r.ratio() < 0.1 {
		digits = 3
	}
	if len(ratios) == 1 {
		return fmt.Sprintf("%.*f", digits, r.ratio())
	}
	return fmt.Sprintf("%.*f (%.*f–%.*f)", digits, r.ratio(), digits, slices.Min(ratios), digits, slices.Max(ratios))
}

func (r row) verdict() string {
	if r.bound == 0 {
		return "none"
	}
	sign, met := "≤", r.ratio() <= r.bound
	if r.higherIsBetter {
		sign, met = "≥", r.ratio() >= r.bound
	}
	return fmt.Sprintf("%s %g, %s", sign, r.bound, map[bool]string{true: "met", false: "**missed**"}[met])
}

func report(rows []row) string {
	text := describeSetup() + "\n\n| Work | runner | Against | Theirs | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |\n"
	for _, r := range rows {
		text += fmt.Sprintf("| %s | %s | %s | %s | %s | %s |\n", r.work, r.ours.text(r.unit), r.against, r.theirs.text(r.unit), r.ratioText(), r.verdict())
	}
	return text
}

func describeSetup() string {
	kernel, _, _ := strings.Cut(output("uname", "-sr"), "-")
	return fmt.Sprintf("%s, %d cores, %s, %s. The peer is %s; wazero is %s.",
		cpuid.CPU.BrandName, runtime.NumCPU(), humanize.IBytes(memory.TotalMemory()), kernel,
		strings.Join(strings.Fields(output("wasmtime", "--version"))[:2], " "), output("wazero", "version"))
}

func updateDocs(rows []row) {
	const page = "docs/performance.md"
	between := regexp.MustCompile(`(?s)<!-- results -->.*<!-- /results -->`)
	must(os.WriteFile(page, between.ReplaceAllLiteral(get(os.ReadFile(page)), []byte("<!-- results -->\n"+report(rows)+"<!-- /results -->")), 0o644))
	must(os.WriteFile("docs/performance.svg", []byte(chart(rows)), 0o644))
}

// chart draws, on a log scale, how many times better runner does than each peer.
func chart(rows []row) string {
	const lineHeight, top, axis, perDoubling, width = 20, 40, 640, 36, 920
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool {
		return strings.HasPrefix(r.against, "our") || strings.HasPrefix(r.against, "the budget")
	})
	height := top + lineHeight*len(rows) + 10
	svg := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="white"/>
<text x="%d" y="22" text-anchor="middle" font-weight="bold">Times better than the peer (log scale; left of the line is worse)</text>
`, width, height, axis)
	for i, r := range rows {
		better, y, colour := r.ratio(), top+lineHeight*i, "#2a7ab0"
		if !r.higherIsBetter {
			better = 1 / better
		}
		length := math.Log2(better) * perDoubling
		if better < 1 {
			colour = "#d0702a"
		}
		label := html.EscapeString(strings.ReplaceAll(r.work+" vs "+r.against, "`", ""))
		svg += fmt.Sprintf(`<text x="8" y="%d">%s</text><rect x="%.0f" y="%d" width="%.0f" height="14" fill="%s"/><text x="%.0f" y="%d">%.2f×</text>`+"\n",
			y+11, label, axis+min(length, 0), y, math.Abs(length), colour, axis+max(length, 0)+5, y+11, better)
	}
	return svg + fmt.Sprintf(`<line x1="%d" x2="%d" y1="%d" y2="%d" stroke="black"/>`+"\n</svg>\n", axis, axis, top-6, height-6)
}
