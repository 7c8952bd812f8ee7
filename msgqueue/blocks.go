package msgqueue

import "github.com/goace/goace/msgblock"

// NewBlocks is like [New] for message blocks, with the nil functions of cfg
// filled in: a message's size and length are the totals of its chain, its
// priority and deadline are those of its first block, and dropping it releases
// the chain.
func NewBlocks(cfg Config[*msgblock.Block]) *Queue[*msgblock.Block] {
	return New(withBlockDefaults(cfg))
}

// NewDynamicBlocks is like [NewDynamic] for message blocks, with the nil
// functions of cfg filled in as by [NewBlocks]. A message's execution time is
// that of its first block.
func NewDynamicBlocks(cfg DynamicConfig[*msgblock.Block]) *Dynamic[*msgblock.Block] {
	cfg.Config = withBlockDefaults(cfg.Config)
	if cfg.ExecutionTime == nil {
		cfg.ExecutionTime = (*msgblock.Block).ExecutionTime
	}
	return NewDynamic(cfg)
}

func withBlockDefaults(cfg Config[*msgblock.Block]) Config[*msgblock.Block] {
	if cfg.Measure == nil {
		cfg.Measure = func(b *msgblock.Block) (size, length int) { return b.TotalSize(), b.TotalLen() }
	}
	if cfg.Priority == nil {
		cfg.Priority = (*msgblock.Block).Priority
	}
	if cfg.Deadline == nil {
		cfg.Deadline = (*msgblock.Block).Deadline
	}
	if cfg.Discard == nil {
		cfg.Discard = (*msgblock.Block).Release
	}
	return cfg
}
