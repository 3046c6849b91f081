// `PF_ASSERT(Name, holds)` states what is true at every clock edge outside reset.

`ifndef PF_ASSERT_SVH
`define PF_ASSERT_SVH

`ifdef SYNTHESIS
`define PF_ASSERT(name, holds)
`else
`define PF_ASSERT(name, holds) \
  always_ff @(posedge clk_i) if (rst_ni) name : assert (holds);
`endif

`endif
