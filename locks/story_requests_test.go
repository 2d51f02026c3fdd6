package locks

import (
	"cmp"
	"strings"

	"github.com/stretchr/testify/require"
)

var storyVerbs = map[string]Request{
	"lock": {Op: OpAcquire, Wait: WaitForever}, "try": {Op: OpAcquire},
	"upgrade": {Op: OpAcquire, Wait: WaitForever}, "downgrade": {Op: OpAcquire, Flags: Shared},
	"unlock": {Op: OpRelease}, "extend": {Op: OpExtend}, "keep": {Op: OpKeep}, "resume": {Op: OpResume},
	"open": {Op: OpOpen}, "close": {Op: OpClose}, "store": {Op: OpStore}, "set": {Op: OpStore},
	"create": {Op: OpCreateObject}, "get": {Op: OpGetObject}, "release": {Op: OpReleaseObject}, "destroy": {Op: OpDestroyObject},
	"add": {Op: OpAdd}, "cas": {Op: OpCompareSwap}, "load": {Op: OpLoad}, "next": {Op: OpNext}, "rank": {Op: OpRank},
	"listen": {Op: OpListen}, "unlisten": {Op: OpUnlisten}, "emit": {Op: OpEmit}, "watch": {Op: OpWatch},
	"relabel": {Op: OpRelabel}, "inuse": {Op: OpInUse},
}

var storyFlags = map[string]Flags{
	"fast": Fast, "shared": Shared, "pass": Pass, "saved": Detached, "ondisconnect": OnDisconnect, "withvalue": WithValue,
	"ifexists": IfExists, "ifabsent": IfAbsent, "unlock": Unlock, "delete": Delete, "touch": Touch, "create": Create,
	"prefix": Prefix, "provisional": Provisional, "keepttl": KeepTTL, "cancel": Cancel, "again": Again,
	"cached": Cached,
}

// firstListener keeps the ids of listeners apart from those of requests.
const firstListener = 1000

// request reads "verb actor names flags... options...".
func (s *story) request(a *actor, p *step) Request {
	req, ok := storyVerbs[p.verb]
	require.True(s.t, ok, "unknown verb %q", p.verb)
	req.ID = RequestID(len(s.sent) + 1)
	names := ""
	if len(p.args) > 1 {
		names = strings.Trim(p.args[1], `"`)
		req.Names = strings.Split(names, ",")
		for _, word := range p.args[2:] {
			require.Contains(s.t, storyFlags, word)
			req.Flags |= storyFlags[word]
		}
	}
	s.readOptions(a, p, &req)
	switch p.verb {
	case "watch":
		req.Label, req.Names = names, nil
	case "keep":
		req.ID = a.claims[names].ID
		return req
	case "unlock", "extend", "store", "relabel", "inuse", "upgrade", "downgrade":
		if req.Secret == "" {
			req.Claim = noClaim
			if target := s.actor(cmp.Or(p.text("of"), a.name)).claims[names]; target != nil {
				req.Claim, req.Names = cmp.Or(target.handle, noClaim), target.Names
			}
		}
	}
	record := &sent{Request: req, alias: p.text("as")}
	s.sent[req.ID] = record
	if req.Op == OpAcquire {
		a.claims[cmp.Or(record.alias, names)] = record
	}
	if p.text("by") == "handle" {
		req.Lock, req.Names = s.words[names], nil
		require.NotZero(s.t, req.Lock)
	}
	if p.text("by") == "both" {
		req.Lock, req.Names, req.Fallback = s.words[names], nil, []byte(names)
	}
	return req
}

func (s *story) readOptions(a *actor, p *step, req *Request) {
	req.TTL, req.Wait = p.duration(p.text("ttl")), cmp.Or(p.duration(p.text("wait")), req.Wait)
	req.Owner, req.Limit, req.Weight = OwnerID(p.number("owner")), uint32(p.number("limit")), uint32(p.number("weight"))
	req.Label = cmp.Or(p.text("label"), p.text("group"))
	if req.Owner != 0 && req.Label == "" {
		req.Label = a.name
	}
	req.Secret, req.Under, req.Key = p.text("secret"), p.text("under"), p.text("key")
	req.Data, req.Tag = p.text("data")+strings.Repeat("x", p.number("size")), uint32(p.number("tag"))
	req.Operand, req.Expect = uint64(p.number("n")), uint64(p.number("expect"))
	req.Version = append([]Token{0}, s.versions...)[p.number("version")]
	req.Listener = firstListener + RequestID(p.number("listener"))
}
