// Hands out free lines, and counts the live ones.
//
// Lines from the high-water mark up have never been used, so nothing needs clearing and the SRAM
// fills from the bottom. Freed lines lie in a stack between the occupancy and that mark. `line_o`
// is valid from the second cycle after a take or a give.

`include "pf_assert.svh"

module pf_free_list #(
    parameter  int Lines    = 16,
    localparam int LineBits = $clog2(Lines)
) (
    input logic clk_i,
    input logic rst_ni,

    output logic [  LineBits:0] occupancy_o,
    output logic [LineBits-1:0] line_o,
    input  logic                take_i,
    input  logic                give_i,
    input  logic [LineBits-1:0] line_i
);

  logic [LineBits:0] high_water_q, lowered;
  logic [LineBits-1:0] spare;
  logic reuse;

  assign reuse   = occupancy_o != high_water_q;
  assign lowered = occupancy_o - 1'b1;
  assign line_o  = reuse ? spare : high_water_q[LineBits-1:0];

  pf_ram #(
      .Width(LineBits),
      .Depth(Lines)
  ) u_spare (
      .clk_i,
      .write_i(give_i),
      .waddr_i(lowered[LineBits-1:0]),
      .wdata_i(line_i),
      .read_i (reuse),
      .raddr_i(occupancy_o[LineBits-1:0]),
      .rdata_o(spare)
  );

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      occupancy_o  <= '0;
      high_water_q <= '0;
    end else if (take_i) begin
      occupancy_o <= occupancy_o + 1'b1;
      if (!reuse) high_water_q <= high_water_q + 1'b1;
    end else if (give_i) begin
      occupancy_o <= lowered;
    end
  end

  `PF_ASSERT(TakesAFreeLine, !take_i || (!give_i && int'(occupancy_o) < Lines))
  `PF_ASSERT(GivesALiveLine, !give_i || occupancy_o != '0)

endmodule
