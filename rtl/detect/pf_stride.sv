// Follows reads at equal distances, with others between them, and proposes the next ones.
//
// A position is a block number with a fraction, so that a stride need not be whole blocks. The
// table is keyed by the position of each stride's next read. The outputs hold from the end of the
// last phase until the next first one.

module pf_stride
  import pf_pkg::*;
#(
    parameter int BlockBits     = 32,
    parameter int OwnerBits     = 8,
    parameter int Strides       = 4,
    parameter int StrideHistory = 4,
    parameter int StrideBits    = 28
) (
    input logic clk_i,
    input logic rst_ni,

    input detection_t                 detection_i,
    input logic       [   Phases-1:0] phase_i,
    input logic       [OwnerBits-1:0] owner_i,
    input read_t                      read_i,
    input logic                       adjoins_i,

    output confidence_t confidence_o,
    output span_t       near_o,        // The read that takes the place of the one just made.
    output span_t       far_o          // One more, while the window grows.
);

  // One stride's window takes at most 2^-n of the buffer.
  localparam int ShareShift = 5;
  // One bit more than a position has, so that a next read out of range matches none.
  localparam int KeyBits = BlockBits + FractionBits + 1;

  typedef logic signed [StrideBits-1:0] step_t;
  // The window grows by a step with each of at most 14 rises in confidence.
  typedef logic signed [StrideBits+3:0] lead_t;
  typedef logic signed [KeyBits+1:0] position_t;
  typedef logic signed [BlockBits+2:0] wide_t;

  typedef struct packed {
    step_t step;
    confidence_t confidence;
    lead_t lead;  // From the latest read to the furthest proposed. Zero before the first.
    count_t window;  // The blocks of the reads proposed and not yet made.
  } stride_t;

  position_t position, beyond;
  logic [KeyBits-1:0] next;
  logic [StrideBits-1:0] middle;
  logic [$clog2(Strides)-1:0] unused_rank;
  logic found, discovered, live_q, proposes_q, grows_q;
  stride_t known;

  step_t   step_q;
  lead_t   lead_q;
  count_t window_q, limit_q;

  assign position = position_t'({read_i.first[BlockBits-1:0], read_i.head});
  // One block past the read's last byte, so that its block number is where the read stops.
  assign beyond = position_t'({read_i.stop[BlockBits:0], read_i.tail});
  assign next = KeyBits'(position + position_t'(step_q));

  logic unused_live;

  pf_match_table #(
      .Entries  (Strides),
      .OwnerBits(OwnerBits),
      .KeyBits  (KeyBits),
      .StateBits($bits(stride_t))
  ) u_table (
      .clk_i,
      .rst_ni,
      .search_i(phase_i[0]),
      .owner_i,
      .low_i(KeyBits'(position)),
      .high_i('0),
      .found_o(found),
      .live_o(unused_live),
      .rank_o(unused_rank),
      .state_o(known),
      .write_i(phase_i[5] && live_q),
      .place_i(PlaceFront),
      .new_low_i(next),
      .new_high_i('0),
      .new_state_i({step_q, confidence_o, lead_q, window_q})
  );

  pf_stride_history #(
      .Depth(StrideHistory),
      .OwnerBits(OwnerBits),
      .StrideBits(StrideBits)
  ) u_history (
      .clk_i,
      .rst_ni,
      .search_i(phase_i[0] && !adjoins_i),
      .add_i(phase_i[2] && !found && !adjoins_i),
      .owner_i,
      .position_i(StrideBits'(position)),
      .found_o(discovered),
      .middle_o(middle)
  );

  wide_t from, to, near_from_q, near_to_q, far_from_q, far_to_q;
  logic grows;

  assign from = wide_t'((position + position_t'(lead_q)) >>> FractionBits);
  assign to = wide_t'((beyond + position_t'(lead_q)) >>> FractionBits);
  assign grows = proposes_q && confidence_o != MaxConfidence
      && 25'(window_q) + 25'(read_i.count) <= 25'(limit_q);

  always_ff @(posedge clk_i) begin
    if (phase_i[5]) {far_from_q, far_to_q} <= {from, to};

    if (phase_i[4]) begin
      {near_from_q, near_to_q} <= {from, to};
      grows_q <= grows;
      if (grows) begin
        lead_q   <= lead_q + lead_t'(step_q);
        window_q <= window_q + read_i.count;
      end
    end

    if (phase_i[3]) begin
      if (live_q && confidence_o >= detection_i.threshold
          && read_i.count <= read_i.capacity >> 1) begin
        proposes_q <= 1'b1;
        if (lead_q == 0) begin
          lead_q   <= lead_t'(step_q);
          window_q <= read_i.count;
        end
      end else begin
        proposes_q <= 1'b0;
        lead_q     <= '0;
      end
    end

    if (phase_i[2]) begin
      live_q <= found || (discovered && !adjoins_i);
      step_q <= found ? known.step : StrideBits'(position) - middle;
      confidence_o <= found ? raise(known.confidence) : 4'(discovered && !adjoins_i);
      lead_q <= found ? known.lead : '0;
      window_q <= known.window;
      limit_q <= count_t'(least(
          32'(detection_i.largest_window), 32'(read_i.capacity) >> ShareShift
      ));
    end
  end

  pf_clip #(
      .BlockBits(BlockBits),
      .Whole(1'b1)
  ) u_near (
      .valid_i(proposes_q),
      .from_i(near_from_q),
      .to_i(near_to_q),
      .span_o(near_o)
  );
  pf_clip #(
      .BlockBits(BlockBits),
      .Whole(1'b1)
  ) u_far (
      .valid_i(grows_q),
      .from_i(far_from_q),
      .to_i(far_to_q),
      .span_o(far_o)
  );

  logic unused_fields;
  assign unused_fields = ^{read_i, detection_i, phase_i[1]};

endmodule
