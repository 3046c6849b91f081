// Holds each record back until the copies that were queued before it have ended.
//
// A record carries the count of copies queued so far, and waits while that count is among those of
// the open copies. One that is so old that the count has come round waits a little for nothing.

module pf_fence
  import pf_pkg::*;
#(
    parameter int CopyBits = 8,  // Fewer than 2^n copies are ever open.
    parameter int Order    = 6   // 2^n records can wait before the engine must.
) (
    input logic clk_i,
    input logic rst_ni,

    input logic queued_i,
    input logic copied_i,

    // `ready_o` comes from a register, and a record is pushed only while it is set.
    output logic    ready_o,
    input  logic    push_i,
    input  record_t record_i,

    input  logic    ready_i,
    output logic    push_o,
    output record_t record_o
);

  logic [CopyBits-1:0] queued_q, copied_q, stamp, open, before_it;
  logic [Order:0] level;
  logic valid, waits;

  assign ready_o = !level[Order];
  assign open = queued_q - copied_q;
  assign before_it = stamp - copied_q;
  assign waits = before_it != '0 && before_it <= open;

  // The register keeps the RAM's slow output off the paths of whatever follows.
  logic passes, held_q;
  record_t oldest;

  assign passes = valid && !waits && (!held_q || ready_i);
  assign push_o = held_q && ready_i;

  always_ff @(posedge clk_i) begin
    if (queued_i) queued_q <= queued_q + 1'b1;
    if (copied_i) copied_q <= copied_q + 1'b1;
    if (!held_q || ready_i) {held_q, record_o} <= {passes, oldest};
    if (!rst_ni) {queued_q, copied_q, held_q} <= '0;
  end

  pf_fifo #(
      .Width(CopyBits + $bits(record_t)),
      .Order(Order)
  ) u_records (
      .clk_i,
      .rst_ni,
      .level_o(level),
      .push_i,
      .data_i ({queued_q, record_i}),
      .valid_o(valid),
      .ready_i(passes),
      .data_o ({stamp, oldest})
  );

  logic unused_level;
  assign unused_level = ^level[Order-1:0];

endmodule
