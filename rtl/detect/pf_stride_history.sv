// The latest reads that belong to no pattern, searched for two that a third continues evenly.
//
// The result shows two cycles after `search_i`: the newest read that lies halfway between an older
// one and `position_i`. Only the low bits of positions are kept, so a chance match is possible. It
// costs a table entry and no fetch, unless the threshold is 1.

module pf_stride_history #(
    parameter int Depth      = 4,
    parameter int OwnerBits  = 8,
    parameter int StrideBits = 28
) (
    input logic clk_i,
    input logic rst_ni,

    input logic                  search_i,
    input logic                  add_i,
    input logic [ OwnerBits-1:0] owner_i,
    input logic [StrideBits-1:0] position_i,

    output logic                  found_o,
    output logic [StrideBits-1:0] middle_o
);

  // Newest first.
  logic [Depth-1:0] live_q;
  logic [Depth-1:0][OwnerBits-1:0] owners_q;
  logic [Depth-1:0][StrideBits-1:0] positions_q;
  logic [Depth-1:0] halfway_q;
  logic pick_q;

  function automatic logic [Depth-1:0] halfway();
    logic [Depth-1:0] own;
    logic [StrideBits-1:0] oldest;
    for (int i = 0; i < Depth; i++) own[i] = live_q[i] && owners_q[i] == owner_i;
    halfway = '0;
    for (int i = 0; i < Depth - 1; i++) begin
      oldest = (positions_q[i] << 1) - position_i;
      for (int j = i + 1; j < Depth; j++) begin
        if (positions_q[j] == oldest && own[j] && own[i] && positions_q[i] != position_i)
          halfway[i] = 1'b1;
      end
    end
  endfunction

  always_ff @(posedge clk_i) begin
    if (pick_q) begin
      found_o <= halfway_q != '0;
      for (int i = Depth - 1; i >= 0; i--) if (halfway_q[i]) middle_o <= positions_q[i];
    end
    if (search_i) halfway_q <= halfway();
    pick_q <= search_i;

    if (add_i) begin
      live_q      <= {live_q[Depth-2:0], 1'b1};
      owners_q    <= {owners_q[Depth-2:0], owner_i};
      positions_q <= {positions_q[Depth-2:0], position_i};
    end
    if (!rst_ni) live_q <= '0;
  end

endmodule
