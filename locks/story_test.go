package locks

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// TestStories runs the files in testdata, which its README explains.
func TestStories(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		first := 1
		for paragraph := range strings.SplitSeq(strings.TrimSpace(string(text)), "\n\n") {
			lines := strings.Split(paragraph, "\n")
			t.Run(strings.TrimSuffix(filepath.Base(file), ".txt")+"/"+strings.Trim(lines[0], "# ."), func(t *testing.T) {
				newStory(t).tell(file, first, lines)
			})
			first += len(lines) + 1
		}
	}
}

type story struct {
	*rig
	t        *testing.T
	actors   map[string]*actor
	sent     map[RequestID]*sent
	last     RequestID // the request being answered
	backup   disk
	words    map[string]Handle
	tokens   []Token // of all grants, which the stories count from 1
	versions []Token // likewise
}

type actor struct {
	*Session
	name    string
	claims  map[string]*sent // by their names, or by as=
	pending Request          // the last one, for retry
}

type sent struct {
	Request
	alias  string
	handle Handle
}

func newStory(t *testing.T) *story {
	return &story{
		rig: newRig(t, Limits{}), t: t, actors: map[string]*actor{}, sent: map[RequestID]*sent{}, words: map[string]Handle{},
	}
}

func (s *story) tell(file string, first int, lines []string) {
	for i := 0; i < len(lines); i++ {
		if strings.HasPrefix(lines[i], "#") {
			continue
		}
		at := fmt.Sprintf("%s:%d: %s", file, first+i, lines[i])
		command, outcome, _ := strings.Cut(lines[i], "->")
		for ; i+1 < len(lines) && strings.HasPrefix(strings.TrimSpace(lines[i+1]), "->"); i++ {
			outcome += ";" + strings.TrimSpace(lines[i+1])[2:]
		}
		s.last = 0
		said := s.step(parseStep(s.t, command))
		s.countGrants()
		s.check(at, outcome, said)
	}
	// Whatever the story was about, a successor would take it up from here.
	if s.inFlight != nil {
		s.commit()
	}
	s.cut()
	s.checkReload()
}

func (s *story) countGrants() {
	var granted []Token
	for _, o := range s.heard {
		if o.Status == Granted {
			granted = append(granted, Token(o.Number))
		}
	}
	for _, hold := range s.knownHolds() {
		granted = append(granted, hold.Token)
	}
	slices.Sort(granted)
	for _, token := range granted {
		if !slices.Contains(s.tokens, token) {
			require.Greater(s.t, token, slices.Max(append(s.tokens, 0)), "tokens must rise")
			s.tokens = append(s.tokens, token)
		}
	}
}

func (s *story) check(at, outcome, said string) {
	var want, got []string
	if said != "" {
		got = append(got, said)
	}
	details := make([]string, len(got))
	for _, o := range s.take() {
		got, details = append(got, s.describe(o)), append(details, o.Detail)
	}
	for item := range strings.SplitSeq(outcome, ";") {
		item, detail, _ := strings.Cut(item, "|")
		if i := len(want); i < len(got) {
			require.Contains(s.t, details[i], strings.TrimSpace(detail), at)
		}
		item = strings.TrimSpace(item)
		if item != "" {
			want = append(want, item)
		}
	}
	require.Equal(s.t, want, got, at)
}

func (s *story) describe(o output) string {
	req := cmp.Or(s.sent[o.ID], &sent{})
	var words []string
	say := func(when bool, format string, args ...any) {
		if when {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	for _, a := range s.actors {
		say(a.id == o.to && (o.ID != s.last || o.ID == 0), "%s:", strings.TrimSuffix(a.name+"/"+req.alias, "/"))
	}
	if o.Claim != 0 {
		req.handle = o.Claim
	}
	if o.Lock != 0 && len(req.Names) > 0 {
		s.words[req.Names[0]] = o.Lock
	}
	notice := o.Status >= Signal
	counts := (o.Status == OK || o.Status == Mismatch) && (req.Op == OpEmit || (req.Op >= OpCreateObject && req.Op <= OpNext))
	say(true, "%s", strings.ReplaceAll(o.Status.String(), "_", " "))
	say(len(o.Names) > 0, "%s", strings.Join(o.Names, ","))
	say(o.Status == Granted, "%d", slices.Index(s.tokens, Token(o.Number))+1)
	say(o.Cached, "cached")
	say(o.Status == Acquired || o.Status == Released, "%d", slices.Index(s.tokens, o.Version)+1)
	say(counts || o.Status == Missed, "%d", o.Number)
	say(o.Deadline != 0 && o.Deadline != Forever, "until %v", time.Duration(o.Deadline))
	say(o.Data != "", "%q", o.Data)
	say(o.Tag != 0, "tag %d", o.Tag)
	if o.Version != 0 && !notice {
		version := s.version(o.Version)
		say(!counts, "v%d", version)
	}
	say(notice && o.Status != Missed && o.Number > 0, "after missing %d", o.Number)
	say(o.Timing == UnderLease, "(fast)")
	say(o.Timing == AtOnce, "(now)")
	return strings.Join(words, " ")
}

func (s *story) version(v Token) int {
	if !slices.Contains(s.versions, v) {
		s.versions = append(s.versions, v)
	}
	return slices.Index(s.versions, v) + 1
}

// step is one line: a verb, its arguments, and options of the form name=value.
type step struct {
	t       *testing.T
	verb    string
	args    []string
	options map[string]string // those not yet read
}

func parseStep(t *testing.T, text string) *step {
	fields := strings.Fields(text)
	p := &step{t: t, verb: fields[0], options: map[string]string{}}
	for _, field := range fields[1:] {
		if name, value, ok := strings.Cut(field, "="); ok {
			p.options[name] = value
		} else {
			p.args = append(p.args, field)
		}
	}
	return p
}

func (p *step) text(name string) string {
	defer delete(p.options, name)
	return p.options[name]
}

func (p *step) number(name string) int {
	n, err := strconv.Atoi(cmp.Or(p.text(name), "0"))
	require.NoError(p.t, err)
	return n
}

func (p *step) duration(text string) time.Duration {
	d, err := time.ParseDuration(cmp.Or(text, "0"))
	require.NoError(p.t, err)
	return d
}

// step runs a line, and returns what it has to say beside results.
func (s *story) step(p *step) string {
	defer func() { require.Empty(s.t, p.options, "unknown options") }()
	switch p.verb {
	case "limits":
		s.limits = Limits{
			Sessions: p.number("sessions"), Claims: p.number("claims"), Waiters: p.number("waiters"), Handles: p.number("handles"),
			Objects: p.number("objects"), Results: p.number("results"), Receipts: p.number("receipts"), Parked: p.number("parked"),
			Subscriptions: p.number("subscriptions"), ValueBytes: p.number("valuebytes"),
		}.withDefaults()
	case "after":
		s.Advance(s.now.Add(p.duration(p.args[0])))
	case "cut":
		s.cut()
	case "commit":
		s.commit()
	case "failover":
		s.disk.counter.Floor = max(s.disk.counter.Floor, Token(p.number("floor")))
		s.failover()
		for _, req := range s.sent {
			req.handle = 0
		}
	case "backup":
		s.backup = disk{s.disk.time, s.disk.counter, maps.Clone(s.disk.records)}
	case "restore":
		s.disk = s.backup
	case "unfence":
		s.unfence()
	case "break":
		only := append([]Token{0}, s.tokens...)[p.number("token")]
		return fmt.Sprint("broke ", len(s.Break(p.args[0], only)))
	case "session":
		return s.open(p.args[0], p.duration(p.text("ttl")))
	case "batch", "disk", "read", "stats":
		return s.inspect(p)
	default:
		return s.act(s.actor(p.args[0]), p)
	}
	return ""
}

func (s *story) open(name string, ttl time.Duration) string {
	session, err := s.Open("secret", ttl, Identity{Label: name})
	if refusal := (*Error)(nil); errors.As(err, &refusal) {
		return refusal.Status.String()
	}
	s.actors[name] = &actor{Session: session, name: name, claims: map[string]*sent{}}
	s.attach(session, nil)
	s.ask(session, Request{Op: OpResume})
	return ""
}

func (s *story) actor(name string) *actor {
	if s.actors[name] == nil {
		require.Empty(s.t, s.open(name, MaxSessionTTL))
	}
	return s.actors[name]
}

func (s *story) act(a *actor, p *step) string {
	switch p.verb {
	case "renew":
		if !s.Renew(a.Session) {
			return "session expired"
		}
	case "attach", "rejoin":
		return s.rejoin(a, p)
	case "detach":
		s.Detach(a.Session)
	case "quit":
		s.Close(a.Session)
	case "evict":
		if !s.Evict(a.id) {
			return "no such session"
		}
	case "stall", "drain":
		a.Sink().(*line).congested = p.verb == "stall"
	case "ack":
		s.Acknowledge(a.Session, a.pending.ID)
	case "retry":
		s.last = a.pending.ID
		s.Do(a.Session, &a.pending)
	default:
		a.pending = s.request(a, p)
		s.last = a.pending.ID
		s.Do(a.Session, &a.pending)
	}
	return ""
}

func (s *story) rejoin(a *actor, p *step) string {
	session := s.Find(a.id, cmp.Or(p.text("secret"), "secret"))
	if session == nil {
		return "no such session"
	}
	var scope Scope
	if prefixes := p.text("scope"); prefixes != "" {
		scope = strings.Split(prefixes, ",")
	}
	a.Session = session
	s.attach(session, scope)
	if p.verb == "rejoin" {
		for _, claim := range p.args[1:] {
			s.Do(session, &Request{Op: OpKeep, ID: a.claims[claim].ID})
		}
		s.Do(session, &Request{Op: OpResume})
		s.heard = slices.DeleteFunc(s.heard, func(o output) bool { return o.ID == 0 && o.Status == OK })
	}
	return ""
}

var kindNames = []string{"", "session", "hold", "waiter", "result", "receipt", "object", "reference", "sequence", "value", "rank"}

func (s *story) inspect(p *step) string {
	var parts []string
	switch p.verb {
	case "batch":
		return map[[2]bool]string{{}: "empty", {true, false}: "lazy", {false, true}: "urgent",
			{true, true}: "urgent"}[[2]bool{s.Dirty(), s.Urgent()}]
	case "read":
		if v, ok := s.disk.records[Key{Kind: KindValue, Name: p.args[0]}].(*ValueRecord); ok {
			return strconv.Quote(v.Data)
		}
	case "stats":
		st := s.Stats()
		return fmt.Sprintf("sessions %d, holds %d, waiters %d, words %d", st.Sessions, st.Holds, st.Waiters, s.Table.words.live)
	case "disk":
		counts := make([]int, len(kindNames))
		for key := range s.disk.records {
			counts[key.Kind]++
		}
		for kind, n := range counts {
			if n > 0 {
				parts = append(parts, fmt.Sprint(kindNames[kind], "s ", n))
			}
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "nothing")
}
