// What the proofs share. A proof's top has a port `clk_i`, and the solver chooses its other inputs.

`ifndef PF_PROOF_SVH
`define PF_PROOF_SVH

// Declares `rst_ni`, which is low for the first two cycles.
`define PF_RESET \
  logic [1:0] age_q = '0; \
  logic rst_ni; \
  assign rst_ni = age_q[1]; \
  always_ff @(posedge clk_i) age_q <= {age_q[0], 1'b1};

`define PF_PROVE(name, holds) always_comb if (rst_ni) name : assert (holds);
`define PF_ASSUME(name, holds) always_comb name : assume (holds);
`define PF_COVER(name, holds) always_comb if (rst_ni) name : cover (holds);

`endif
