// A short queue of what is known about bursts under way. An entry shows a cycle after its push.

`include "pf_assert.svh"

module pf_pending #(
    parameter int Width = 1,
    parameter int Order = 5   // It holds 2^Order entries.
) (
    input logic clk_i,
    input logic rst_ni,

    output logic             full_o,
    input  logic             push_i,
    input  logic [Width-1:0] data_i,

    output logic             empty_o,
    input  logic             pop_i,
    output logic [Width-1:0] data_o
);

  logic [Width-1:0] entries[2**Order];
  logic [Order:0] head_q, tail_q;

  assign empty_o = head_q == tail_q;
  assign full_o  = head_q == {!tail_q[Order], tail_q[Order-1:0]};
  assign data_o  = entries[head_q[Order-1:0]];

  always_ff @(posedge clk_i) begin
    if (push_i) begin
      entries[tail_q[Order-1:0]] <= data_i;
      tail_q <= tail_q + 1'b1;
    end
    if (pop_i) head_q <= head_q + 1'b1;
    if (!rst_ni) {head_q, tail_q} <= '0;
  end

  `PF_ASSERT(NeverOverruns, !(push_i && full_o))
  `PF_ASSERT(NeverUnderruns, !(pop_i && empty_o))

endmodule
