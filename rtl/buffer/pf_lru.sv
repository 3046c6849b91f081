// The live lines in order of use: a doubly linked list in RAM.
//
// An operation is taken while `idle_o` is set and lasts three cycles. It takes the line out of
// the list, puts it in at either end, or both. The links beyond the two ends are never read.

`include "pf_assert.svh"

module pf_lru #(
    parameter  int Lines    = 16,
    localparam int LineBits = $clog2(Lines)
) (
    input  logic clk_i,
    input  logic rst_ni,
    output logic idle_o,

    input logic                unlink_i,
    input logic                link_hot_i,
    input logic                link_cold_i,
    input logic [LineBits-1:0] line_i,

    // In a list that is not empty, `coldest_o` is valid while `settled_o` is set.
    output logic                settled_o,
    output logic [LineBits-1:0] coldest_o
);

  typedef logic [LineBits-1:0] line_t;

  line_t line_q, hottest_q, warmer, colder;
  logic first_q, second_q;  // The two cycles after an operation is taken.
  logic unlink_q, hot_q, cold_q, empty_q;
  logic start, unlinking, is_hottest, is_coldest;

  assign idle_o     = !first_q && !second_q;
  assign settled_o  = !first_q && !(second_q && (cold_q || empty_q));
  assign start      = unlink_i || link_hot_i || link_cold_i;
  assign unlinking  = first_q && unlink_q;
  assign is_hottest = line_q == hottest_q;
  assign is_coldest = line_q == coldest_o;

  logic linking;
  assign linking = second_q && (hot_q || cold_q) && !empty_q;

  pf_ram #(
      .Width(LineBits),
      .Depth(Lines)
  ) u_colder (
      .clk_i,
      .write_i((unlinking && !is_hottest) || linking),
      .waddr_i(first_q ? warmer : hot_q ? line_q : coldest_o),
      .wdata_i(first_q ? colder : hot_q ? hottest_q : line_q),
      .read_i (unlink_i),
      .raddr_i(line_i),
      .rdata_o(colder)
  );

  pf_ram #(
      .Width(LineBits),
      .Depth(Lines)
  ) u_warmer (
      .clk_i,
      .write_i((unlinking && !is_coldest) || linking),
      .waddr_i(first_q ? colder : hot_q ? hottest_q : line_q),
      .wdata_i(first_q ? warmer : hot_q ? line_q : coldest_o),
      .read_i (unlink_i),
      .raddr_i(line_i),
      .rdata_o(warmer)
  );

  always_ff @(posedge clk_i) begin
    if (start) {line_q, unlink_q, hot_q, cold_q} <= {line_i, unlink_i, link_hot_i, link_cold_i};
    {first_q, second_q} <= {start, first_q};

    if (unlinking) begin
      if (is_hottest) hottest_q <= colder;
      if (is_coldest) coldest_o <= warmer;
      empty_q <= is_hottest && is_coldest;
    end
    if (second_q && (hot_q || cold_q)) begin
      if (hot_q || empty_q) hottest_q <= line_q;
      if (cold_q || empty_q) coldest_o <= line_q;
      empty_q <= 1'b0;
    end

    if (!rst_ni) {first_q, second_q, empty_q} <= 3'b001;
  end

  `PF_ASSERT(OnlyWhenIdle, idle_o || !start)
  `PF_ASSERT(OneEnd, !(link_hot_i && link_cold_i))
  `PF_ASSERT(UnlinksFromAList, !(unlink_i && empty_q))

endmodule
