// A queue in RAM. A word shows at the output two cycles after it is pushed.

`include "pf_assert.svh"

module pf_fifo #(
    parameter int Width = 8,
    parameter int Order = 4   // The RAM holds 2^Order words, and the output register one more.
) (
    input logic clk_i,
    input logic rst_ni,

    // Words in the RAM. Nothing may be pushed while its top bit is set.
    output logic [  Order:0] level_o,
    input  logic             push_i,
    input  logic [Width-1:0] data_i,

    output logic             valid_o,
    input  logic             ready_i,
    output logic [Width-1:0] data_o
);

  logic [Order-1:0] tail_q, head_q;
  logic fetch;

  assign fetch = level_o != '0 && (!valid_o || ready_i);

  pf_ram #(
      .Width(Width),
      .Depth(2 ** Order)
  ) u_words (
      .clk_i,
      .write_i(push_i),
      .waddr_i(tail_q),
      .wdata_i(data_i),
      .read_i (fetch),
      .raddr_i(head_q),
      .rdata_o(data_o)
  );

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      tail_q  <= '0;
      head_q  <= '0;
      level_o <= '0;
      valid_o <= 1'b0;
    end else begin
      if (push_i) tail_q <= tail_q + 1'b1;
      if (fetch) head_q <= head_q + 1'b1;
      level_o <= level_o + (Order + 1)'(push_i) - (Order + 1)'(fetch);
      valid_o <= fetch || (valid_o && !ready_i);
    end
  end

  `PF_ASSERT(NeverOverruns, !(push_i && level_o[Order]))

endmodule
