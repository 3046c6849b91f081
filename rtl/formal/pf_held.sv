// Watches one channel for AXI's rule: once valid, it stays so, and unchanged, until it is ready.

module pf_held #(
    parameter int Width = 1
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic             valid_i,
    input  logic             ready_i,
    input  logic [Width-1:0] payload_i,
    output logic             kept_o
);

  logic waiting_q, reset_q;
  logic [Width-1:0] payload_q;

  // Nothing is valid at the first edge after a reset.
  assign kept_o = reset_q ? !valid_i : !waiting_q || (valid_i && payload_i == payload_q);

  always_ff @(posedge clk_i) begin
    {reset_q, waiting_q, payload_q} <= {!rst_ni, valid_i && !ready_i, payload_i};
  end

endmodule
