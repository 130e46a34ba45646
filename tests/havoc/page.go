package main

// The page that a run leaves: one file, with its charts as inline SVG and no script.

import (
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"os"
	"sort"
	"strings"
	"time"
)

//go:embed page.html
var pageTemplate string

// page.html draws its axes for these sizes.
const (
	plotWidth  = 960.0
	plotHeight = 120.0
	laneHeight = 16.0
)

type tick struct {
	At    float64
	Label string
}

type series struct{ Name, Class, Path string }

type chart struct {
	Title  string
	Ticks  []tick
	Series []series
}

type faultRow struct {
	Name, Sort, Detail, Began, Stall, Recovery string
	Moves                                      int
	X, Y, Width, RecoveryX, RecoveryWidth      float64
}

type page struct {
	verdict
	Title, Subtitle string
	Drawings        []string
	Faults          []faultRow
	Lanes, Times    []tick
	LanesHeight     float64
	Charts          []chart
}

func sortDurations(d []time.Duration) { sort.Slice(d, func(a, b int) bool { return d[a] < d[b] }) }

// roundStep is the least of 1, 2, 5, 10, 20 ... that is at least span.
func roundStep(span float64) float64 {
	for power := 1.0; ; power *= 10 {
		for _, factor := range []float64{1, 2, 5} {
			if factor*power >= span {
				return factor * power
			}
		}
	}
}

func tenths(x float64) float64 { return math.Round(x*10) / 10 }

// trace joins one point for each interval. height is from 0 to 1, or NaN for a gap.
func (r *record) trace(total time.Duration, height func(interval) float64) string {
	var path strings.Builder
	pen := "M"
	for i := 0; i < len(r.intervals)-1; i++ { // The last interval is not full.
		y := height(r.intervals[i])
		if math.IsNaN(y) {
			pen = "M"
			continue
		}
		x := (float64(i) + 0.5) * float64(r.width) / float64(total) * plotWidth
		fmt.Fprintf(&path, "%s%.1f %.1fh0", pen, x, plotHeight*(1-math.Max(0, math.Min(1, y))))
		pen = "L"
	}
	return path.String()
}

func (r *record) throughputChart(total time.Duration) chart {
	c, peak := chart{Title: "Requests a second"}, 1.0
	rate := func(i interval, result outcome) float64 { return float64(i.outcomes[result]) / r.width.Seconds() }
	for _, i := range r.intervals {
		peak = math.Max(peak, rate(i, done)+rate(i, refused)+rate(i, unknown))
	}
	step := roundStep(peak / 5)
	top := math.Ceil(peak/step) * step
	for value := 0.0; value <= top; value += step {
		c.Ticks = append(c.Ticks, tick{tenths(plotHeight * (1 - value/top)), fmt.Sprint(value)})
	}
	for _, result := range []outcome{done, refused, unknown} {
		path := r.trace(total, func(i interval) float64 { return rate(i, result) / top })
		c.Series = append(c.Series, series{string(result), string(result), path})
	}
	return c
}

func (r *record) latencyChart(total time.Duration) chart {
	c := chart{Title: "Latency"}
	labels := []string{"0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s"}
	decades := float64(len(labels) - 1)
	for i, label := range labels {
		c.Ticks = append(c.Ticks, tick{tenths(plotHeight * (1 - float64(i)/decades)), label})
	}
	for _, q := range []struct {
		name     string
		quantile float64
	}{{"median", 0.5}, {"p99", 0.99}} {
		path := r.trace(total, func(i interval) float64 {
			if len(i.latencies) == 0 {
				return math.NaN()
			}
			sortDurations(i.latencies)
			latency := i.latencies[int(q.quantile*float64(len(i.latencies)))]
			return (math.Log10(milliseconds(latency)) + 1) / decades
		})
		c.Series = append(c.Series, series{q.name, q.name, path})
	}
	return c
}

func (p *page) addFaults(rounds []*round, total time.Duration) {
	x := func(t time.Duration) float64 { return tenths(float64(t) / float64(total) * plotWidth) }
	for _, f := range allFaults() {
		for _, r := range rounds {
			if r.fault.name == f.name {
				p.Lanes = append(p.Lanes, tick{p.LanesHeight, f.name})
				p.LanesHeight += laneHeight
				break
			}
		}
	}
	for _, r := range rounds {
		row := faultRow{Name: r.fault.name, Sort: r.fault.sort, Detail: r.detail, Stall: r.stallText(), Moves: r.moves,
			Began: fmt.Sprintf("%.1f s", r.began.Seconds()), Recovery: fmt.Sprintf("%.1f s", (r.end - r.healed).Seconds()),
			X: x(r.began), Width: math.Max(1, x(r.healed-r.began)), RecoveryX: x(r.healed), RecoveryWidth: x(r.end - r.healed)}
		for _, lane := range p.Lanes {
			if lane.Label == row.Name {
				row.Y = lane.At
			}
		}
		p.Faults = append(p.Faults, row)
	}
	step := time.Duration(roundStep(total.Seconds()/12)) * time.Second
	for t := time.Duration(0); t <= total; t += step {
		p.Times = append(p.Times, tick{x(t), fmt.Sprintf("%.0f s", t.Seconds())})
	}
}

func (r *run) writePage(path string, v verdict) error {
	total := longer(time.Second, time.Duration(len(r.record.intervals))*r.record.width)
	if len(r.rounds) > 0 {
		total = longer(total, r.rounds[len(r.rounds)-1].end)
	}
	p := page{verdict: v, Drawings: r.judge.drawings,
		Title: fmt.Sprintf("Chaos test of %s on %d nodes", r.target, len(r.hosts)),
		Subtitle: fmt.Sprintf("%s, %.0f s, seed %d, up to %d requests a second",
			r.record.began.UTC().Format("2006-01-02 15:04 MST"), total.Seconds(), r.seed, r.rate),
		Charts: []chart{r.record.throughputChart(total), r.record.latencyChart(total)}}
	p.addFaults(r.rounds, total)
	var text strings.Builder
	if err := template.Must(template.New("page").Parse(pageTemplate)).Execute(&text, p); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text.String()), 0o644)
}
