// Follows streams of neighbouring reads, in either direction, and proposes a window ahead of each.
//
// A read belongs to the latest stream whose zone it touches: the stream's furthest read, the gap
// on both sides and, once it has a direction, two more reads each way for late neighbours.
// The outputs hold from the end of the last phase until the next first one.

module pf_sequential
  import pf_pkg::*;
#(
    parameter int BlockBits = 32,
    parameter int OwnerBits = 8,
    parameter int Streams   = 4
) (
    input logic clk_i,
    input logic rst_ni,

    input detection_t                 detection_i,
    input logic       [   Phases-1:0] phase_i,
    input logic       [OwnerBits-1:0] owner_i,
    input read_t                      read_i,
    input logic       [         31:0] now_i,

    output sighting_t sighting_o,
    output span_t     ahead_o
);

  // The distance between a read and the stream it matched: at most a gap and three reads.
  typedef logic signed [CountBits+3:0] near_t;
  typedef logic signed [BlockBits+2:0] wide_t;

  typedef struct packed {
    logic [BlockBits-1:0] first;         // The read that has gone furthest.
    count_t               count;
    logic                 backward;
    confidence_t          confidence;
    logic                 hole;          // Blocks were skipped, which a late read may yet fill.
    count_t               lead;          // Blocks beyond the furthest read that were proposed.
    logic [BlockBits-1:0] origin;
    count_t               origin_count;
    logic [31:0]          born;
    logic [31:0]          travel;
  } stream_t;

  typedef enum logic [1:0] {
    Start,    // The read begins a stream.
    Turn,     // It begins one in the other direction, which one step had wrongly suggested.
    Advance,  // It takes its stream further.
    Stay      // It lies in or behind the furthest read.
  } step_e;

  logic [BlockBits-1:0] first;
  logic [BlockBits:0] stop, low, high;
  logic [$clog2(Streams)-1:0] rank;
  logic found;
  stream_t known, stream_q, written;

  assign first = read_i.first[BlockBits-1:0];
  assign stop  = read_i.stop[BlockBits:0];

  pf_match_table #(
      .Entries(Streams),
      .OwnerBits(OwnerBits),
      .KeyBits(BlockBits + 1),
      .StateBits($bits(stream_t)),
      .Ranged(1'b1)
  ) u_table (
      .clk_i,
      .rst_ni,
      .search_i(phase_i[0]),
      .owner_i,
      .low_i({1'b0, first}),
      .high_i(stop),
      .found_o(found),
      .rank_o(rank),
      .state_o(known),
      .write_i(phase_i[5]),
      .place_i(PlaceFront),
      .new_low_i(low),
      .new_high_i(high),
      .new_state_i(written)
  );

  // ---- Phase 0: what follows from the read's size alone ----

  logic [CountBits+1:0] wanted_q, first_window_q;
  count_t floor_q;

  always_ff @(posedge clk_i) begin
    if (phase_i[0]) begin
      wanted_q       <= 26'(most(32'(detection_i.largest_window), 32'(read_i.count) << 2));
      first_window_q <= 26'(most(32'(detection_i.first_window), 32'(read_i.count) + 1));
      floor_q        <= count_t'(least(32'(read_i.count) + 1, 32'(read_i.capacity) >> 1));
    end
  end

  // ---- Phase 2: where the read lies from the stream's furthest ----

  near_t advance_q;
  logic down_q, restarts_q;

  always_ff @(posedge clk_i) begin : measure
    near_t rise, fall;
    if (phase_i[2]) begin
      fall = near_t'(known.first) - near_t'(first);
      rise = near_t'(read_i.count) - near_t'(known.count) - fall;
      down_q     <= rise <= 0;
      advance_q  <= rise <= 0 ? fall : rise;
      restarts_q <= !found || (first == known.origin && fall != 0);
    end
  end

  // ---- Phase 3: what the read does to the stream ----

  step_e step_q;
  confidence_t confidence_q;
  logic hole_q, touches_q;
  logic [2:0] crowd_q;  // At most 2^n confident streams have been seen interleaved.

  always_ff @(posedge clk_i) begin : judge
    near_t distance, gap;
    logic skips, overlaps;
    step_e step;
    confidence_t confidence;
    if (phase_i[3]) begin
      gap = near_t'(detection_i.gap);
      distance = advance_q - near_t'(read_i.count);
      skips = distance > gap;
      // Unaligned neighbours share a block, which is no overlap.
      overlaps = distance < ~gap;

      if (restarts_q) step = Start;
      else if (advance_q <= 0) step = Stay;
      else if (known.confidence == 0) step = overlaps ? Start : Advance;
      else if (down_q == known.backward) step = Advance;
      else step = known.confidence == 1 && !known.hole ? Turn : Stay;

      confidence = known.confidence;
      unique case (step)
        Start: confidence = 0;
        Turn: confidence = 1;
        Advance: begin
          if (confidence == 0 || !(skips || overlaps)) confidence = raise(confidence);
          else if (skips && known.hole && confidence > 1) confidence = confidence - 1'b1;
        end
        default: if (advance_q > 0 && known.hole) confidence = raise(confidence);
      endcase

      step_q       <= step;
      confidence_q <= confidence;
      hole_q       <= step == Stay ? known.hole && advance_q <= 0 : step != Start && skips;
      touches_q    <= distance <= 0;
      if (step == Advance && confidence >= detection_i.threshold) begin
        for (int n = 1; n <= $clog2(Streams); n++) begin
          if (int'(rank) >= 2 ** (n - 1) && int'(crowd_q) < n) crowd_q <= 3'(n);
        end
      end
    end
    if (!rst_ni) crowd_q <= '0;
  end

  // ---- Phase 4: the new stream, and the limits of its window ----

  count_t ceiling_q, grown_q;

  always_ff @(posedge clk_i) begin : update
    logic [32:0] travel;
    logic [40:0] grown;
    logic [31:0] share;
    if (phase_i[4]) begin
      stream_q <= known;
      stream_q.confidence <= confidence_q;
      stream_q.hole <= hole_q;
      if (step_q != Stay) begin
        stream_q.first    <= first;
        stream_q.count    <= read_i.count;
        stream_q.backward <= step_q != Start && down_q;
      end
      if (step_q == Advance) begin
        travel = 33'(known.travel) + 33'(advance_q);
        stream_q.travel <= travel[32] ? '1 : travel[31:0];
        stream_q.lead   <= near_t'(known.lead) > advance_q ? known.lead - count_t'(advance_q) : '0;
      end
      if (step_q inside {Start, Turn}) begin
        stream_q.lead         <= '0;
        stream_q.origin       <= first;
        stream_q.origin_count <= read_i.count;
        stream_q.born         <= now_i;
        stream_q.travel       <= 32'(read_i.count);
      end

      // All streams' windows together take a quarter of the buffer, but each may cover one read.
      share = 32'(read_i.capacity) >> 2 >> crowd_q;
      ceiling_q <= count_t'(most(least(32'(wanted_q), share), 32'(floor_q)));
      grown = 41'(first_window_q) << 4'(confidence_q - detection_i.threshold);
      grown_q <= grown >> CountBits != '0 ? '1 : count_t'(grown);
    end
  end

  // ---- Phase 5: the rest of the window once half of it is used, so that fetches are long ----

  count_t window;
  wide_t slack, lowest, from_q, to_q;
  logic top_up, proposes_q;

  assign window = grown_q < ceiling_q ? grown_q : ceiling_q;
  assign top_up = step_q == Advance && confidence_q >= detection_i.threshold
      && (stream_q.lead <= window >> 1 || stream_q.lead <= read_i.count) && stream_q.lead < window;

  assign slack = wide_t'(detection_i.gap) + (confidence_q != 0 ? wide_t'(stream_q.count) << 1 : '0);
  assign lowest = wide_t'(stream_q.first) - slack;
  assign low = lowest < 0 ? '0 : lowest[BlockBits:0];
  assign high = (BlockBits + 1)'(wide_t'(stream_q.first) + wide_t'(stream_q.count) + slack);

  always_comb begin
    written = stream_q;
    if (top_up) written.lead = window;
  end

  always_ff @(posedge clk_i) begin
    if (phase_i[5]) begin
      proposes_q <= top_up;
      if (stream_q.backward) begin
        from_q <= wide_t'(first) - wide_t'(window);
        to_q   <= wide_t'(first) - wide_t'(stream_q.lead);
      end else begin
        from_q <= wide_t'(stop) + wide_t'(stream_q.lead);
        to_q   <= wide_t'(stop) + wide_t'(window);
      end
    end
  end

  pf_clip #(
      .BlockBits(BlockBits)
  ) u_ahead (
      .valid_i(proposes_q),
      .from_i(from_q),
      .to_i(to_q),
      .span_o(ahead_o)
  );

  assign sighting_o = '{
          starts: step_q inside {Start, Turn},
          advances: step_q == Advance,
          adjoins: step_q == Stay || (step_q == Advance && touches_q),
          backward: stream_q.backward,
          confidence: stream_q.confidence,
          origin: block_t'(stream_q.origin),
          origin_count: stream_q.origin_count,
          born: stream_q.born,
          travel: stream_q.travel,
          ceiling: ceiling_q
      };

  logic unused_fields;
  assign unused_fields = ^{read_i, detection_i, phase_i[1]};

endmodule
