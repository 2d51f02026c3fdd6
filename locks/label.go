package locks

func (t *Table) relabel(s *Session, req *Request) Result {
	c := t.find(s, req)
	if c == nil || c.state != claimHeld {
		return Result{Status: NotHeld}
	}
	t.setLabel(c, req.Label)
	return Result{}
}

func (t *Table) setLabel(c *claim, label string) {
	if label == c.label {
		return
	}
	j := &t.journal
	if j.oldLabels == nil {
		j.oldLabels = make(map[*claim]string)
	}
	if _, noted := j.oldLabels[c]; !noted {
		j.oldLabels[c] = c.label
	}
	c.extra().label = label
	j.touch(c)
}

// relabelled reports whether c's label differs from the one in the last cut.
func (j *journal) relabelled(c *claim) bool {
	old, noted := j.oldLabels[c]
	return noted && old != c.label
}
