// Package wake wakes a goroutine that waits on a channel with room for one signal.
package wake

// Send never waits: a signal that is still in the channel stands for this one too.
func Send(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
