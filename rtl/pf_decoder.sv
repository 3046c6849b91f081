// Puts a command together from its four words, and checks it. Takes five cycles a command.
//
// The capacity is kept here and travels with each command, so that detectors and buffer see a
// resize at the same place in the order although they work on different commands.

module pf_decoder
  import pf_pkg::*;
#(
    parameter int BlockBits   = 32,
    parameter int DeviceBits  = 4,
    parameter int ContextBits = 4,
    parameter int TicketBits  = 8
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic   payload_i,
    input  count_t max_capacity_i,
    output count_t capacity_o,

    input  logic        word_valid_i,
    output logic        word_ready_o,
    input  logic [63:0] word_i,

    output logic     valid_o,
    input  logic     ready_i,
    output command_t command_o,
    output read_t    read_o
);

  logic [1:0] word_q;
  logic [7:0] opcode_q, flags_q;
  logic [15:0] tag_q, device_q, reader_q;
  logic [BlockBits-1:0] first_q;
  logic [  BlockBits:0] stop_q;
  logic [31:0] count_q, argument_q;
  logic [63:9] address_q;
  logic first_fits_q;
  status_e status_q;

  function automatic logic is(opcode_e opcode);
    return opcode_q == 8'(opcode);
  endfunction

  // The first reason to refuse the command, as its last word arrives.
  function automatic status_e verdict(logic aligned);
    logic [7:0] allowed;
    logic extent_fits, argument_fits;
    allowed = is(OpAccess) ? 8'h07 : is(OpReserve) ? 8'h08 : 8'h00;
    extent_fits = first_fits_q && count_q != '0 && count_q >> CountBits == '0
        && !(stop_q[BlockBits] && stop_q[BlockBits-1:0] != '0) && device_q >> DeviceBits == '0;
    argument_fits = 1'b1;
    if (is(OpAccess)) begin
      argument_fits = (argument_q[15:0] | argument_q[31:16]) >> FractionBits == '0
          && reader_q >> ContextBits == '0;
    end
    if (is(OpFill) || is(OpRelease)) argument_fits = argument_q >> TicketBits == '0;

    if (opcode_q < 8'(OpAccess) || opcode_q > 8'(OpResize)) return StatusBadOpcode;
    if ((flags_q & ~allowed) != '0) return StatusBadFlags;
    if (is(OpResize)) begin
      return count_q != '0 && count_q <= 32'(max_capacity_i) ? StatusOk : StatusBadCapacity;
    end
    if (!extent_fits) return StatusBadExtent;
    if (!argument_fits) return StatusBadArgument;
    if (payload_i && (is(OpFill) || is(OpRead)) && !aligned) return StatusBadAddress;
    return StatusOk;
  endfunction

  logic take, sound;
  count_t capacity;

  assign word_ready_o = !valid_o;
  assign take         = word_valid_i && word_ready_o;
  assign sound        = status_q == StatusOk;
  assign capacity     = sound && opcode_q == 8'(OpResize) ? count_t'(count_q) : capacity_o;

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      word_q     <= '0;
      valid_o    <= 1'b0;
      capacity_o <= max_capacity_i;
    end else if (take) begin
      word_q  <= word_q + 2'd1;
      valid_o <= word_q == 2'd3;
    end else if (valid_o && ready_i) begin
      valid_o    <= 1'b0;
      capacity_o <= capacity;
    end

    if (take) begin
      unique case (word_q)
        2'd0: {reader_q, device_q, tag_q, flags_q, opcode_q} <= word_i;
        2'd1: begin
          first_q      <= word_i[BlockBits-1:0];
          first_fits_q <= word_i[63:BlockBits] == '0;
        end
        2'd2: begin
          {argument_q, count_q} <= word_i;
          stop_q <= {1'b0, first_q} + (BlockBits + 1)'(word_i[CountBits-1:0]);
        end
        default: begin
          address_q <= word_i[63:9];
          status_q  <= verdict(word_i[8:0] == '0);
        end
      endcase
    end
  end

  assign command_o = '{
          opcode: opcode_e'(opcode_q[3:0]),
          flags: sound ? flags_q[3:0] : '0,
          status: status_q,
          tag: tag_q,
          device: 16'(device_q[DeviceBits-1:0]),
          first: block_t'(first_q),
          count: count_t'(count_q),
          ticket: 32'(argument_q[TicketBits-1:0]),
          address: address_q,
          capacity: capacity
      };

  assign read_o = '{
          device: 16'(device_q[DeviceBits-1:0]),
          reader: 16'(reader_q[ContextBits-1:0]),
          first: block_t'(first_q),
          stop: 49'(stop_q),
          count: count_t'(count_q),
          head: argument_q[0+:FractionBits],
          tail: argument_q[16+:FractionBits],
          capacity: capacity_o
      };

endmodule
