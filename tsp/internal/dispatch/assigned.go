package dispatch

func (a *attempt) Assigned(string) {}
