package control

import "github.com/quorlock/quorlock/locks"

// The methods that need an administrator's credential. All are the leader's
// except Backup, and all but Backup can be repeated without doing more.
const (
	Break         Method[BreakRequest, Found]       = "break"
	Evict         Method[EvictRequest, Found]       = "evict"
	AddMember     Method[MemberRequest, Added]      = "add_member"
	RemoveMember  Method[MemberRequest, None]       = "remove_member"
	PromoteMember Method[MemberRequest, None]       = "promote_member"
	DemoteMember  Method[MemberRequest, None]       = "demote_member"
	Transfer      Method[MemberRequest, None]       = "transfer"
	Backup        Method[BackupRequest, BackupPart] = "backup"
)

// Actor is what an administrator says of itself, for the node's log.
type Actor struct {
	Host  string `json:"host,omitempty"`
	PID   uint32 `json:"pid,omitempty"`
	Label string `json:"label,omitempty"`
}

// BreakRequest revokes one hold. It always names the token, so that a retry
// cannot hit the lock's next holder.
type BreakRequest struct {
	By    Actor       `json:"by"`
	Name  []byte      `json:"name"`
	Token locks.Token `json:"token"`
}

// EvictRequest ends a session.
type EvictRequest struct {
	By      Actor           `json:"by"`
	Session locks.SessionID `json:"session"`
}

// Found says whether the hold or session was there.
type Found struct {
	Found bool `json:"found"`
}

// MemberRequest names a node: by cluster address to add it, and otherwise by id.
type MemberRequest struct {
	By   Actor  `json:"by"`
	Node string `json:"node"`
}

// Added has the id of the node that was added.
type Added struct {
	ID string `json:"id"`
}

// BackupRequest asks for the next part of the connection's one backup. Offset
// is how much the client has.
type BackupRequest struct {
	By     Actor `json:"by"`
	Offset int64 `json:"offset"`
}

// BackupPart is some of a backup's bytes.
type BackupPart struct {
	Data []byte `json:"data"`
	Last bool   `json:"last,omitempty"`
}
